"""`laundry run` and `laundry demo`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from edge.cli.options import FILE, Number


@click.command()
@click.option("--config", type=FILE, required=True, help="The site's TOML file.")
def run(config: Path) -> None:
    """Run the controller of a real laundry room."""
    from edge import startup

    with _as_service():
        startup.run(config)


@click.command()
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 picks a free one."
)
@click.option("--state-dir", type=FILE, help="Keep the room here, and resume it next time.")
@click.option(
    "--speed", type=Number(0.01, 1e6), default=60, show_default=True, help="Simulated seconds a second."
)
@click.option(
    "--pairs", type=click.IntRange(1, 100), default=4, show_default=True, help="Washers, and dryers."
)
@click.option("--no-residents", is_flag=True, help="Leave the room empty.")
@click.option("--building", is_flag=True, help="Add a battery, solar panels, car chargers and a heat pump.")
@click.option("--prices", type=FILE, help="Use this file's prices, and start the clock on its first day.")
@click.option("--lan-url", metavar="URL", help="Serve phones too, like http://192.168.1.20:8081.")
@click.option("--mqtt", metavar="HOST:PORT", help="Use this broker too.")
def demo(
    port: int,
    state_dir: Path | None,
    speed: float,
    pairs: int,
    no_residents: bool,
    building: bool,
    prices: Path | None,
    lan_url: str | None,
    mqtt: str | None,
) -> None:
    """Run the controller on simulated machines, with no network."""
    from edge.config.sections import WebSettings
    from edge.demo.world import run_demo
    from edge.files import validated
    from firmware_bridge.broker import Broker

    web = validated(WebSettings, {"port": port, "lan_url": lan_url}, "--lan-url")
    host, _, broker_port = (mqtt or "").rpartition(":") if ":" in (mqtt or "") else (mqtt or "", "", "")
    broker = (
        validated(Broker, {"host": host.strip("[]"), "port": broker_port or None}, "--mqtt") if mqtt else None
    )
    with _as_service():
        run_demo(web, broker, state_dir, speed, pairs, not no_residents, prices, building)


@contextmanager
def _as_service() -> Iterator[None]:
    from edge.store.store import StoreError
    from firmware_bridge.box import BoxError
    from firmware_bridge.systemd import begin_logging

    begin_logging()
    try:
        yield
    except (BoxError, StoreError) as error:
        raise click.ClickException(str(error)) from None
