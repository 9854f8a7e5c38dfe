"""Two servers: the room's on loopback, and if the site opens it, the phones' on the LAN.

They share no port, thread or route that can change a job, so a phone has no way to the screen's rights.
"""

import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

from flask import Flask
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from edge.config.sections import WebSettings
from edge.web.api import api
from edge.web.backend import BACKEND, Backend
from edge.web.booking import board, booking
from edge.web.calendar_feed import calendar_feed
from edge.web.compiled import CompiledTemplates
from edge.web.errors import explain
from edge.web.guard import LOOPBACK, add_safety_headers, check_host_and_origin
from edge.web.language import speak
from edge.web.listener import listening
from edge.web.metrics import metrics
from edge.web.office.routes import SESSION, caretaker
from edge.web.page import page
from edge.web.rates import limit_lan, limit_room
from edge.web.sign_in import sign_in

__all__ = ["Backend", "compile_screen", "create_app", "create_lan_app", "serving"]

_MOST_BODY_BYTES = 16_384
_COMPILED = CompiledTemplates()


def compile_screen() -> None:
    """Compiles now the templates that the room's screen needs for every wash."""
    app = _app_in("en")
    for template in ("room.html", "base.html", "parts.html", "machine.html", "times.html"):
        with suppress(Exception):  # A damaged file fails its page later, and must not stop the service.
            app.jinja_env.get_template(template)


def create_app(backend: Backend) -> Flask:
    app = _guarded_app(backend, LOOPBACK)
    app.before_request(limit_room(backend.monotonic))
    app.register_blueprint(api(backend))
    app.register_blueprint(page(backend))
    app.register_blueprint(board(backend))
    app.register_blueprint(sign_in(backend))
    app.register_blueprint(metrics(backend.command_queue))

    @app.get("/healthz")
    def health() -> ResponseReturnValue:
        backend.require_ticking()
        return {"ok": True}

    return app


def create_lan_app(backend: Backend) -> Flask:
    from edge.web.phone import phone

    app = _guarded_app(backend, re.escape(urlsplit(backend.lan_url or "").netloc))
    app.config["SESSION_COOKIE_SECURE"] = (backend.lan_url or "").startswith("https:")
    app.before_request(limit_lan(backend.monotonic))
    app.register_blueprint(phone(backend))
    app.register_blueprint(booking(backend))
    app.register_blueprint(calendar_feed(backend))
    return app


@contextmanager
def serving(backend: Backend, port: int, web: WebSettings | None = None) -> Iterator[str]:
    """Yields the room's URL. Port 0 picks a free one. `web` is needed only for HTTPS."""
    with ExitStack() as stack:
        if backend.lan_url:
            from edge.web.lan import serving_phones

            web = web or WebSettings(port=port, lan_url=backend.lan_url)
            stack.enter_context(serving_phones(create_lan_app(backend), web, 4 * _MOST_BODY_BYTES))
        # Far above the limit on a body, so that a program is told of that limit in JSON.
        port = stack.enter_context(listening(create_app(backend), "127.0.0.1", port, 4, 32_000_000))
        yield f"http://127.0.0.1:{port}"


def _app_in(language: str) -> Flask:
    app = Flask(__name__)
    app.jinja_env.bytecode_cache = _COMPILED
    speak(app, language)
    return app


def _guarded_app(backend: Backend, hosts: str) -> Flask:
    app = _app_in(backend.command_queue.snapshot.site.language)
    app.extensions[BACKEND] = backend
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BODY_BYTES
    app.before_request(check_host_and_origin(hosts))
    app.after_request(add_safety_headers)
    if backend.password:
        # A new key at each start, so a restart logs everyone out and no secret needs keeping.
        app.secret_key = secrets.token_bytes()
        app.config.update(PERMANENT_SESSION_LIFETIME=SESSION, SESSION_COOKIE_SAMESITE="Strict")
        app.register_blueprint(caretaker(backend, backend.password))

    @app.errorhandler(Exception)
    def failure(error: Exception) -> ResponseReturnValue:
        text, status = explain(error)
        headers = error.get_headers() if isinstance(error, HTTPException) else []
        return {"error": text}, status, [header for header in headers if header[0] != "Content-Type"]

    return app
