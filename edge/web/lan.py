"""The three ways in which phones reach their server: plain HTTP, HTTPS, and through a reverse proxy."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from ipaddress import IPv4Address
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.exceptions import Forbidden

from edge.config.sections import WebSettings
from edge.web.guard import LOOPBACK
from edge.web.listener import listening, open_port

_THREADS = 2


def serving_phones(app: WSGIApplication, web: WebSettings, body_bytes: int) -> AbstractContextManager[object]:
    listen = partial(listening, threads=_THREADS, buffered_bytes=body_bytes)
    is_local = (
        web.proxy.is_loopback if web.proxy else re.fullmatch(LOOPBACK, urlsplit(web.lan_url or "").netloc)
    )
    host, port = "127.0.0.1" if is_local else "0.0.0.0", web.phones_port or 0
    if web.proxy:
        return listen(_decrypted(app, partial(_forwarded_by, web.proxy)), host, port)
    if not (web.certificate and web.key):
        return listen(app, host, port)

    # Imported here, so that a site without a certificate pays no memory for them.
    from edge.web.certificate import Certificate
    from edge.web.tls import TlsFront

    front = TlsFront(Certificate(web.certificate, web.key))

    def phone_of(environ: WSGIEnvironment) -> str:
        if address := front.phones.get(int(environ["REMOTE_PORT"])):
            return address
        raise Forbidden(f"Use {web.lan_url}.")

    @contextmanager
    def both() -> Iterator[None]:
        with (
            open_port(host, port) as listener,
            listen(_decrypted(app, phone_of), "127.0.0.1", 0) as inner_port,
            front.serving(listener, inner_port),
        ):
            yield

    return both()


def _forwarded_by(proxy: IPv4Address, environ: WSGIEnvironment) -> str:
    if environ["REMOTE_ADDR"] != str(proxy):
        raise Forbidden(
            f"This port answers only web.proxy, and this request is from {environ['REMOTE_ADDR']}."
        )
    # The proxy adds the last address. Any before it are the phone's own claims.
    address: str = environ.get("HTTP_X_FORWARDED_FOR", "").rpartition(",")[2].strip()
    if not address:
        raise Forbidden("The proxy must send X-Forwarded-For.")
    return address


def _decrypted(app: WSGIApplication, phone_of: Callable[[WSGIEnvironment], str]) -> WSGIApplication:
    """Shows the app each request as the phone sent it: by HTTPS, and from its own address."""

    def call(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            environ |= {"REMOTE_ADDR": phone_of(environ), "wsgi.url_scheme": "https"}
        except Forbidden as refusal:
            return refusal(environ, start_response)
        return app(environ, start_response)

    return call
