"""`laundry limit`."""

import re
from typing import Any

import click

from edge.cli.options import Number, as_json, print_json, service_port

_ROUTE = "/api/v1/limits"


@click.command()
@click.option("--kw", type=Number(0, 1e6), help="Keep the meter's power at or below this.")
@click.option("--fuse", is_flag=True, help="The limit comes before the deadlines, not after them.")
@click.option("--incentive", type=Number(-1e3, 1e3), help="Take this off the price of each kWh.")
@click.option("--from", "start", metavar="TIME", help="17:00, or 2027-01-15 17:00. Now by default.")
@click.option("--until", "end", metavar="TIME", help="When it ends.")
@click.option("--remove", metavar="ID", help="Remove the one with this id.")
@click.option("--clear", is_flag=True, help="Remove all that were set while the service ran.")
@as_json
@service_port
def limit(
    kw: float | None,
    fuse: bool,
    incentive: float | None,
    start: str | None,
    end: str | None,
    remove: str | None,
    clear: bool,
    as_json: bool,
    port: int,
) -> None:
    """Set a timed power limit or an incentive on the price. With no flags, list them."""
    from edge.cli.client import ask

    setting = kw is not None or incentive is not None
    if (kw is not None) + (incentive is not None) + (remove is not None) + clear > 1:
        raise click.UsageError("Give only one of --kw, --incentive, --remove and --clear.")
    if setting != bool(end) or (start and not setting) or (fuse and kw is None):
        raise click.UsageError("Give --until together with --kw or --incentive. --fuse goes with --kw.")
    if end:
        order = {"per_kwh": incentive} if kw is None else {"kw": kw, "kind": "fuse" if fuse else "request"}
        listed = ask(port, _ROUTE, "POST", order | _span(start, end, ask(port, "/api/v1/state")))
    elif remove is not None:
        if not re.fullmatch(r"[0-9a-f]{8}", remove):
            raise click.UsageError(f"{remove!r} is not an id. `laundry limit` lists them.")
        listed = ask(port, f"{_ROUTE}/{remove}", "DELETE")
    else:
        listed = ask(port, _ROUTE, "DELETE" if clear else "GET")
    if as_json:
        print_json(listed)
    else:
        _show(listed)


def _span(start: str | None, end: str, state: dict[str, Any]) -> dict[str, Any]:
    """Times are on the site's wall clock, and a bare time of day is the next one."""
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from edge.domain.time import MINUTE, iso, next_wall_time, parse_instant

    zone, now = ZoneInfo(state["site"]["timezone"]), parse_instant(state["now"])

    def read(text: str, after: int) -> int:
        if match := re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]\d)", text.strip()):
            return next_wall_time(after, int(match[1]) * 60 + int(match[2]), zone)
        try:
            moment = datetime.fromisoformat(text.strip())
            return parse_instant(moment.replace(tzinfo=moment.tzinfo or zone).isoformat())
        except ValueError:
            raise click.UsageError(f"{text!r} is not a time like 17:00 or 2027-01-15 17:00.") from None

    first = read(start, now - MINUTE) if start else now
    last = read(end, first)
    # "17:00 until 19:00", said at 17:30, means the span that has begun.
    if (
        start
        and (sooner := read(end, now)) < last
        and (begun := read(start, sooner - 24 * 60 * MINUTE)) <= now
    ):
        first, last = begun, sooner
    return {"start": iso(first, zone), "end": iso(last, zone)}


def _show(listed: dict[str, Any]) -> None:
    from edge.cli.terminal import Table, console

    table = Table("Id", "From", "Until", "What", "Origin")
    for order in sorted([*listed["limits"], *listed["incentives"]], key=lambda order: order["start"]):
        what = f"{order['kw']:g} kW, {order['kind']}" if "kw" in order else f"{-order['per_kwh']:+g} per kWh"
        times = (order[key][:16].replace("T", " ") for key in ("start", "end"))
        table.row(order["id"], *times, what, order["origin"])
    console.print(table if table.rows else "No limits or incentives.")
