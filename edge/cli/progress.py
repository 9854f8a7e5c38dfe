"""A progress bar on standard error, for a person at a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, seconds: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. With `seconds`, the bar follows the clock."""
    if not sys.stderr.isatty():
        yield _lines(label) if seconds is None else lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

    limit = "" if seconds is None else f", for at most {seconds:g} s"
    columns = SpinnerColumn(), label + limit, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=1 if seconds is None else None)
        yield lambda share: bar.update(task, completed=share)


def _lines(label: str) -> Callable[[float], None]:
    """For a log: a line every five seconds."""
    told_s = time.monotonic()

    def tell(share: float) -> None:
        nonlocal told_s
        if time.monotonic() - told_s >= 5:
            told_s = time.monotonic()
            print(f"{label}: {share:.0%}", file=sys.stderr)

    return tell
