"""Limits on how often requests may come. Each is far above real use."""

from collections.abc import Callable

from flask import request
from werkzeug.exceptions import TooManyRequests

from edge.rate_limit import RateLimiter
from edge.web.guard import SAFE_METHODS


def _take(limiter: RateLimiter, client: str | None = None) -> None:
    if wait_s := limiter.take(client):
        raise TooManyRequests(f"Too many requests. Try again in {wait_s} s.", retry_after=wait_s)


def limit_room(monotonic: Callable[[], float]) -> Callable[[], None]:
    """The screen and the API count apart, so that a runaway API client cannot lock the screen out."""
    changes = RateLimiter(600, monotonic)

    def limit() -> None:
        if request.method not in SAFE_METHODS:
            _take(changes, request.blueprint)

    return limit


def limit_tickets(monotonic: Callable[[], float]) -> Callable[[], None]:
    """For places in the queue that are taken with no link, so that one phone cannot fill it at a stroke."""
    tickets = RateLimiter(1, monotonic, burst=2)

    def limit() -> None:
        _take(tickets, request.remote_addr)

    return limit


def limit_lan(monotonic: Callable[[], float]) -> Callable[[], None]:
    """Limits the phones' requests. Each change triggers planning, so they also have one shared limit."""
    reads, changes = RateLimiter(180, monotonic), RateLimiter(20, monotonic)
    all_reads, all_changes = RateLimiter(1200, monotonic), RateLimiter(60, monotonic)

    def limit() -> None:
        own, shared = (reads, all_reads) if request.method in SAFE_METHODS else (changes, all_changes)
        _take(own, request.remote_addr)
        _take(shared)

    return limit
