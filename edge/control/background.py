"""Executors that run slow work outside the control loop, so that it never delays a button."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

T = TypeVar("T")


class Executor(Protocol):
    def __call__(self, work: Callable[[], T], /) -> Future[T]: ...


def at_once(work: Callable[[], T]) -> Future[T]:
    """Runs the work in the calling thread. For a simulated clock, which stands still while the work runs."""
    future: Future[T] = Future()
    _settle(future, work)
    return future


def in_thread(work: Callable[[], T]) -> Future[T]:
    # A daemon thread, unlike ThreadPoolExecutor's, so that a hung request cannot delay a shutdown.
    future: Future[T] = Future()
    threading.Thread(target=_settle, args=(future, work), daemon=True).start()
    return future


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
