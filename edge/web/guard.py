"""Guards against CSRF and DNS rebinding, by which another website could start a machine."""

import re
from collections.abc import Callable

from flask import Response, abort, request

LOOPBACK = r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?"
SAFE_METHODS = ("GET", "HEAD")


def check_host_and_origin(hosts: str) -> Callable[[], None]:
    def refuse() -> None:
        host = request.headers.get("Host", "").lower()
        if not re.fullmatch(hosts, host):
            own = "127.0.0.1 or localhost" if hosts == LOOPBACK else "the address on the room's screen"
            abort(403, f"Unknown Host. Use {own}.")
        origin = f"{request.scheme}://{host}"
        foreign = request.headers.get("Origin", origin).lower() != origin
        sent_from = request.headers.get("Sec-Fetch-Site", "none")
        if foreign or (request.method not in SAFE_METHODS and sent_from not in ("none", "same-origin")):
            abort(403, "Foreign Origin. Use the controller's own page.")

    return refuse


def add_safety_headers(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = (
        "default-src 'self'; img-src 'self' data:; "
        "frame-ancestors 'none'; form-action 'self'; base-uri 'none'"
    )
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "same-origin"  # A private link's secret is in its path.
    response.headers.setdefault("Cache-Control", "no-store")
    return response
