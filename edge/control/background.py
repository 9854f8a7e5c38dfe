"""Where slow work is done, so that it never delays a button."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

T = TypeVar("T")


class Executor(Protocol):
    def __call__(self, work: Callable[[], T], /) -> Future[T]: ...


def at_once(work: Callable[[], T]) -> Future[T]:
    """For a simulated clock, which stands still meanwhile."""
    future: Future[T] = Future()
    _settle(future, work)
    return future


def in_thread(work: Callable[[], T]) -> Future[T]:
    # A daemon, unlike an executor's threads, so that a silent server cannot hold up a shutdown.
    future: Future[T] = Future()
    threading.Thread(target=_settle, args=(future, work), daemon=True).start()
    return future


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
