"""Starts the service. When that fails again and again, the buttons are served alone."""

import hashlib
import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edge import runtime
from edge.control.clock import SystemClock
from edge.domain.errors import BadInput
from edge.store.store import StoreError
from firmware_bridge.box import BoxError
from firmware_bridge.journal import Journal

log = logging.getLogger(__name__)

MOST_FAILURES = 3
_WITHIN_S = 30 * 60
_KILLED = "it was killed, or hung, before it was ready"


def run(site_file: Path) -> None:
    runtime.prepare()
    failures = _Failures(site_file)
    while True:
        if why := failures.persistent_cause():
            from edge.buttons_only import serve_buttons

            if not serve_buttons(site_file, why, journal_of):
                return
        try:
            with failures.watching() as ready:
                _run_in_full(site_file, ready)
            return
        except Exception:
            if not failures.persistent_cause():
                raise
            log.exception("The service cannot start")


def _run_in_full(site_file: Path, ready: Callable[[], None]) -> None:
    # Imported here, since an import may be what fails.
    from edge import app
    from edge.config import read_config

    config = read_config(site_file, lambda question: log.warning("%s: %s", site_file, question), once=True)
    app.run(config, journal_of(config.site.state_dir), ready)


def journal_of(state_dir: Path) -> Journal:
    """Outside systemd, rooms share one runtime folder, so each state folder keeps its journal's name."""
    name, marker = "room", state_dir / "journal-name"
    if not runtime.is_supervised():
        name = runtime.name_for(state_dir)
        with suppress(OSError):
            if not marker.exists():
                state_dir.mkdir(parents=True, exist_ok=True)
                marker.write_text(secrets.token_hex(8), encoding="ascii")
            name += hashlib.sha256(marker.read_bytes()).hexdigest()[:16]
    return Journal(runtime.folder() / f"journal-{name}.json", SystemClock().boot_id())


class _Failures:
    """The recent failures of this boot, each with its cause and its time on the monotonic clock."""

    def __init__(self, site_file: Path) -> None:
        self._clock = SystemClock()
        # By release too, so that a failed upgrade is not held against the release that is put back.
        name = runtime.name_for(site_file) + runtime.name_for(Path(__file__).resolve())
        self._file = Journal(runtime.folder() / f"failures-{name}.json", self._clock.boot_id())
        self._failures: list[tuple[float, str]] = self._file.read().get("failures", [])

    def persistent_cause(self) -> str | None:
        recent = [cause for time_s, cause in self._failures if self._clock.monotonic() - time_s < _WITHIN_S]
        return recent[-1] if len(recent) >= MOST_FAILURES else None

    @contextmanager
    def watching(self) -> Iterator[Callable[[], None]]:
        """Yields what to call once the service is ready. Until then, its death counts as a failure."""
        before = self._failures[1 - MOST_FAILURES :]
        self._keep([*before, (self._clock.monotonic(), _KILLED)])
        try:
            yield lambda: self._keep(before)
        except Exception as error:
            is_explained = isinstance(error, BadInput | BoxError | StoreError)
            # A person who runs it by hand reads such an error, and wants no fallback.
            counts = runtime.is_supervised() or not is_explained
            cause = str(error) if is_explained else f"{type(error).__name__}: {error}"
            self._keep([*before, (self._clock.monotonic(), cause[:1000])] if counts else [])
            raise
        self._keep([])

    def _keep(self, failures: list[tuple[float, str]]) -> None:
        self._failures = failures
        self._file.write({"failures": failures}) if failures else self._file.remove()
