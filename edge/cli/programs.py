"""`laundry programs`."""

from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from edge.cli.options import FILE, as_json, print_json
from edge.cli.reading import reading_options

if TYPE_CHECKING:
    from edge.feeds.file import Hints
    from firmware_bridge.box import Cycle

_STEP_MINUTES = 5


@click.group()
def programs() -> None:
    """Learn what a machine's programs draw."""


@programs.command()
@click.argument("trace", type=FILE)
@reading_options
@as_json
def learn(trace: Path, zone: ZoneInfo | None, hints: "Hints", as_json: bool) -> None:
    """Find the cycles in one machine's `time,watts` file. Stores nothing."""
    from edge.domain.time import iso

    cycles, shown_zone = _find_cycles(trace, zone, hints), zone or ZoneInfo("UTC")
    if as_json:
        print_json(
            [
                {
                    "start": iso(round(cycle.start_s), shown_zone),
                    "end": iso(round(cycle.end_s), shown_zone),
                    "kwh": round(sum(kw := _profile(cycle)) * _STEP_MINUTES / 60, 6),
                    "step_minutes": _STEP_MINUTES,
                    "kw": kw,
                }
                for cycle in cycles
            ]
        )
    elif cycles:
        _print_table(cycles, shown_zone)
        _print_toml(cycles)
    else:
        click.echo("No cycle found. One lasts at least 5 minutes, above 30 W, and uses 0.05 kWh or more.")


def _find_cycles(trace: Path, zone: ZoneInfo | None, hints: "Hints") -> list["Cycle"]:
    from edge.feeds.file import read_trace
    from firmware_bridge.cycles import CycleDetector

    detector, cycles = CycleDetector(), []
    for time_s, watts in zip(*read_trace(trace, zone, hints), strict=True):
        detector.add(float(time_s), float(watts))
        cycles += detector.take()
    detector.flush()
    return cycles + detector.take()


def _profile(cycle: "Cycle") -> list[float]:
    """Mean kW in each step. A partial last step is averaged over a whole step, which keeps the energy."""
    kw_minutes = [*cycle.kw[:-1], max(0.0, cycle.kwh * 60 - sum(cycle.kw[:-1]))]
    return [
        round(sum(kw_minutes[first : first + _STEP_MINUTES]) / _STEP_MINUTES, 3)
        for first in range(0, len(kw_minutes), _STEP_MINUTES)
    ]


def _print_table(cycles: list["Cycle"], zone: ZoneInfo) -> None:
    import numpy as np

    from edge.cli.terminal import Table, console, sparkline
    from edge.domain.time import local

    table = Table("Cycle", f"Start ({zone})", "Minutes", "kWh", "Top kW", "Power")
    for number, cycle in enumerate(cycles, 1):
        table.row(
            str(number),
            f"{local(round(cycle.start_s), zone):%Y-%m-%d %H:%M}",
            f"{(cycle.end_s - cycle.start_s) / 60:.0f}",
            f"{cycle.kwh:.2f}",
            f"{max(cycle.kw):.1f}",
            sparkline(np.array(cycle.kw), 24),
        )
    console.print(table)


def _print_toml(cycles: list["Cycle"]) -> None:
    click.echo("\n# Paste into the site's file, rename, and list the id under a machine's `programs`.")
    blocks = (
        f"[programs.cycle-{number}]\nstep_minutes = {_STEP_MINUTES}\nkw = {_profile(cycle)}"
        for number, cycle in enumerate(cycles, 1)
    )
    click.echo("\n\n".join(blocks))
