"""Asking a provider, with limits on time and size."""

import time

from edge.feeds.feed import FeedError
from edge.files import MB

TIMEOUT_S = 10.0
LIMIT_MB = 1


def download(url: str) -> bytes | None:
    """The reply's body, or None for a 404. Errors leave the address out, since it may hold a secret."""
    import httpx  # Slow to import, and many commands never fetch.

    deadline = time.monotonic() + 2 * TIMEOUT_S
    # Not compressed, so that the limit on size is also a limit on memory.
    headers = {"User-Agent": "laundry-edge", "Accept-Encoding": "identity"}
    body = bytearray()
    try:
        with httpx.stream("GET", url, headers=headers, timeout=TIMEOUT_S) as reply:
            if reply.status_code == 404:
                return None
            if reply.status_code != 200:
                raise FeedError(f"the server answered HTTP {reply.status_code}")
            for chunk in reply.iter_raw():
                body += chunk
                if len(body) > LIMIT_MB * MB:
                    raise FeedError(f"the reply is larger than the limit of {LIMIT_MB} MB")
                if time.monotonic() > deadline:
                    raise FeedError("the reply came too slowly")
    except httpx.TimeoutException:
        raise FeedError(f"no answer within {TIMEOUT_S:g} s") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise FeedError(f"the request failed: {error}") from None
    return bytes(body)
