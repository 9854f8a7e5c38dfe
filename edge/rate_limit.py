"""The rate limiter that HTTP requests and MQTT commands share."""

import math
import threading
from collections.abc import Callable

_MOST_CLIENTS = 1000


class RateLimiter:
    """A token bucket for each client. It holds `burst` tokens, by default a minute's worth."""

    def __init__(self, per_minute: int, monotonic: Callable[[], float], burst: int | None = None) -> None:
        self._token_s, self._monotonic = 60 / per_minute, monotonic
        self._refill_s = (burst or per_minute) * self._token_s
        self._full_at_s: dict[str | None, float] = {}
        self._lock = threading.Lock()

    def take(self, client: str | None = None) -> int:
        """Takes a token and returns 0. With none left, returns the seconds until there is one."""
        with self._lock:
            now_s = self._monotonic()
            full_at_s = max(self._full_at_s.get(client, now_s), now_s) + self._token_s
            if (wait_s := math.ceil(round(full_at_s - now_s - self._refill_s, 6))) > 0:
                return wait_s
            # Moved to the end, so that the client that has been quiet longest is forgotten first.
            self._full_at_s.pop(client, None)
            self._full_at_s[client] = full_at_s
            if len(self._full_at_s) > _MOST_CLIENTS:
                del self._full_at_s[next(iter(self._full_at_s))]
            return 0

    def give_back(self, client: str | None = None) -> None:
        """Returns the token that was just taken, for a limit that counts only failures."""
        with self._lock:
            if client in self._full_at_s:
                self._full_at_s[client] -= self._token_s
