"""Waitress on one port, in threads beside the loop."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from edge.domain.errors import BadInput

MOST_CONNECTIONS = 200
_IDLE_S = 30


@contextmanager
def listening(app: WSGIApplication, host: str, port: int, threads: int, buffered_bytes: int) -> Iterator[int]:
    """Yields the port. Waitress takes in a whole body before Flask sees it, up to `buffered_bytes`."""
    # Waitress warns whenever a request waits for a thread, which is normal here.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    with open_port(host, port) as listener:
        server: Any = create_server(
            app,
            channels,
            sockets=[listener],
            threads=threads,
            max_request_body_size=buffered_bytes,
            max_request_header_size=32_768,
            connection_limit=2 * MOST_CONNECTIONS,
            channel_timeout=_IDLE_S,
            asyncore_use_poll=True,
            clear_untrusted_proxy_headers=False,  # Only lan.py reads them, and checks who sent them.
        )
        _drop_oldest_when_full(server)
        thread = threading.Thread(target=server.run, name=f"web {port}", daemon=True)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            server.task_dispatcher.shutdown(timeout=1)
            # Sockets are closed by the thread that polls them, whose loop then ends.
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            thread.join(2)


def _drop_oldest_when_full(server: Any) -> None:
    """When full, waitress stops accepting, so idle connections could lock everyone else out."""
    accept = server.handle_accept

    def handle_accept() -> None:
        accept()
        if len(server.active_channels) > MOST_CONNECTIONS:
            oldest_first = server.active_channels.values()
            min(oldest_first, key=lambda channel: bool(channel.requests)).handle_close()

    server.handle_accept = handle_accept


def open_port(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BadInput(f"port {port} is taken by another program; choose another port") from None
        raise BadInput(f"port {port} cannot be opened: {error.strerror}") from None
