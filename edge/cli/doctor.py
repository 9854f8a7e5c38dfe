"""`laundry doctor`."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge.cli import options
from edge.cli.options import as_json, config_option, installed_config, print_json, printable
from edge.cli.wires import prepare_devices
from edge.domain.errors import BadInput, Refused

if TYPE_CHECKING:
    from edge.doctor.finding import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}
# This check covers plugs, boards and boxes too. The JSON keeps the name that scripts already use.
_LABELS = {"pins": "machines"}
# The installed command runs as the service's user, who cannot write in a technician's home folder.
_SHARED_FOLDER = Path("/var/tmp")


@click.command()
@config_option
@as_json
@click.option(
    "--bundle",
    is_flag=True,
    help="Write a file to send for help: versions, settings and log, with no secrets.",
)
def doctor(config: Path | None, as_json: bool, bundle: bool) -> None:
    """Test the installation, and say how to fix each fault.

    It moves no relay, and may be run beside the service. The exit status is 1 if a check fails.
    """
    if bundle and as_json:
        raise click.UsageError("Give --bundle or --json, not both.")
    if bundle:
        click.echo(_write_bundle((config or options.INSTALLED_CONFIG).absolute()))
        return
    findings = _examine(config or installed_config())
    if as_json:
        print_json([vars(finding) for finding in findings])
    else:
        for line in _lines(findings):
            click.echo(line)
    if any(finding.level == "failed" for finding in findings):
        raise SystemExit(1)


def _examine(site_file: Path) -> list["Finding"]:
    from edge.cli.progress import progress
    from edge.cli.status import present_state
    from edge.config import read_config
    from edge.control.clock import SystemClock
    from edge.doctor.examination import examine

    site = read_config(site_file)
    prepare_devices()

    def notices() -> list[dict[str, str]]:
        return list(present_state(_known(site.web.port))["notices"])

    with progress("Checking") as tick:
        return examine(site, SystemClock(), notices, tick)


def _known(port: int) -> int:
    if not port:
        raise BadInput("web.port is 0, so the service's port is not known")
    return port


def _lines(findings: list["Finding"]) -> Iterator[str]:
    for finding in findings:
        level = click.style(f"{finding.level:8}", fg=_COLOURS[finding.level])
        yield f"{level}{_LABELS.get(finding.check, finding.check):8} {printable(finding.detail)}"
        if finding.fix:
            yield f"{'':17}Fix: {finding.fix}"


def _notices(port: int) -> Iterator[str]:
    from edge.cli.client import ask

    try:
        ask(_known(port), "/healthz")
    except Refused as error:  # A loop that has stalled still serves its last notices.
        yield f"The service is not well: {error}"
    for notice in ask(port, "/api/v1/state")["notices"]:
        yield f"{notice['code']}: {notice['detail']}"


def _write_bundle(site_file: Path) -> Path:
    from edge.doctor.bundle import bundle
    from edge.store.backups import stamp

    # Chosen first, since the checks may change the working directory.
    folder = Path.cwd() if os.access(".", os.W_OK | os.X_OK) else _SHARED_FOLDER
    now = int(time.time())
    text = bundle(site_file, now, lambda: map(click.unstyle, _lines(_examine(site_file))), _notices)
    path = folder / f"laundry-doctor-{stamp(now)}.txt"
    while os.path.lexists(path):
        path = path.with_stem(path.stem + "x")
    try:
        with path.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise BadInput(f"{path}: cannot be written: {error.strerror}; run it in /dev/shm") from None
    return path
