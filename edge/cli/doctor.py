"""`laundry doctor`."""

from pathlib import Path

import click

from edge.cli.options import as_json, print_json, printable, site_file
from edge.cli.wires import prepare_devices
from edge.domain.errors import BadInput

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}


@click.command()
@site_file
@as_json
def doctor(config: Path, as_json: bool) -> None:
    """Test the installation, and say how to fix each fault.

    It moves no relay, and may be run beside the service. The exit status is 1 if a check fails.
    """
    from edge.cli.progress import progress
    from edge.cli.status import present_state
    from edge.config import read_config
    from edge.control.clock import SystemClock
    from edge.doctor.examination import examine

    site = read_config(config)
    prepare_devices()

    def notices() -> list[dict[str, str]]:
        if not site.web.port:
            raise BadInput("web.port is 0, so the service's port is not known")
        return list(present_state(site.web.port)["notices"])

    with progress("Checking") as tick:
        findings = examine(site, SystemClock(), notices, tick)
    if as_json:
        print_json([vars(finding) for finding in findings])
    else:
        for finding in findings:
            level = click.style(f"{finding.level:8}", fg=_COLOURS[finding.level])
            click.echo(f"{level}{finding.check:9}{printable(finding.detail)}")
            if finding.fix:
                click.echo(f"{'':17}Fix: {finding.fix}")
    if any(finding.level == "failed" for finding in findings):
        raise SystemExit(1)
