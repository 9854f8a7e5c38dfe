"""`laundry box`."""

from pathlib import Path

import click

from edge.cli.options import site_file
from edge.cli.wires import wired_to


@click.command()
@site_file
@click.option("--name", required=True, help="This box, as the machines' wiring.box names it.")
def box(config: Path, name: str) -> None:
    """Run a remote control box, which a controller reaches over MQTT."""
    from edge import runtime
    from edge.config import read_config
    from edge.control.clock import SystemClock
    from firmware_bridge.box import BoxError
    from firmware_bridge.journal import Journal
    from firmware_bridge.remote.station import run_box
    from firmware_bridge.systemd import Watchdog, begin_logging, stop_signal

    settings = read_config(config)
    wired_to(name, settings, config)
    assert settings.mqtt  # A site with a box has one.
    begin_logging()
    try:
        run_box(
            settings.mqtt,
            settings.site.id,
            name,
            settings.wirings,
            journal=Journal(
                runtime.folder() / f"box-{name}-{runtime.name_for(config)}.json", SystemClock().boot_id()
            ),
            stop=stop_signal(),
            heartbeat=Watchdog().feed,
        )
    except BoxError as error:
        raise click.ClickException(str(error)) from None
