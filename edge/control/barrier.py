"""Keeps an exception in one part of the loop from stopping the other parts, above all the buttons."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


class FaultBarrier:
    def __init__(self) -> None:
        self._faults: dict[str, str] = {}

    @contextmanager
    def __call__(self, part: str) -> Iterator[None]:
        """Catches an exception, and reports it as a fault of `part` until that part next succeeds."""
        try:
            yield
        except Exception as error:
            if part not in self._faults:
                log.exception("A fault in %s", part)
            cause = f"{type(error).__name__}: {error}"[:200]
            self._faults[part] = (
                f"There is a fault in {part} ({cause}). The buttons and planned starts go on."
            )
        else:
            self._faults.pop(part, None)

    def has_failed(self, part: str) -> bool:
        return part in self._faults

    def faults(self) -> list[str]:
        return list(self._faults.values())
