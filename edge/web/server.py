"""Flask on waitress, in threads beside the loop."""

import errno
import logging
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flask import Flask
from flask.typing import ResponseReturnValue
from waitress import wasyncore
from waitress.server import create_server
from werkzeug.exceptions import MethodNotAllowed

from edge.domain.errors import BadInput
from edge.web.api import api
from edge.web.backend import Backend
from edge.web.caretaker import SESSION, caretaker
from edge.web.errors import explain
from edge.web.guard import add_safety_headers, refuse_strangers
from edge.web.language import speak
from edge.web.page import page

__all__ = ["Backend", "create_app", "serving"]

_HOST = "127.0.0.1"
_MOST_BODY_BYTES = 16_384
# Waitress takes in a whole body before Flask can refuse it in JSON. Beyond this it hangs up itself.
_MOST_BUFFERED_BYTES = 32_000_000


def create_app(backend: Backend) -> Flask:
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BODY_BYTES
    speak(app, backend.desk.snapshot.site.language)
    app.before_request(refuse_strangers)
    app.after_request(add_safety_headers)
    app.register_blueprint(api(backend))
    app.register_blueprint(page(backend))
    if backend.password:
        # A new key at each start, so a restart logs everyone out and no secret needs keeping.
        app.secret_key = secrets.token_bytes()
        app.config.update(PERMANENT_SESSION_LIFETIME=SESSION, SESSION_COOKIE_SAMESITE="Strict")
        app.register_blueprint(caretaker(backend, backend.password))

    @app.get("/healthz")
    def health() -> ResponseReturnValue:
        backend.require_ticking()
        return {"ok": True}

    @app.errorhandler(Exception)
    def failure(error: Exception) -> ResponseReturnValue:
        text, status = explain(error)
        allowed = error.valid_methods if isinstance(error, MethodNotAllowed) else None
        return {"error": text}, status, {"Allow": ", ".join(allowed)} if allowed else {}

    return app


@contextmanager
def serving(backend: Backend, port: int) -> Iterator[str]:
    """Yields the URL. Port 0 picks a free one."""
    # A request that waits for a thread is no news.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    with _listener(port) as listener:
        server: Any = create_server(
            create_app(backend), channels, sockets=[listener], max_request_body_size=_MOST_BUFFERED_BYTES
        )
        thread = threading.Thread(target=server.run, name="web", daemon=True)
        thread.start()
        try:
            yield f"http://{_HOST}:{listener.getsockname()[1]}"
        finally:
            server.task_dispatcher.shutdown(timeout=1)
            # Sockets are closed by the thread that polls them, whose loop then ends.
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            thread.join(2)


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BadInput(f"port {port} is taken by another program; choose another port") from None
        raise BadInput(f"port {port} cannot be opened: {error.strerror}") from None
