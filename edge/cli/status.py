"""`laundry status`."""

import re
from typing import Any
from zoneinfo import ZoneInfo

import click

from edge.cli.options import as_json, print_json, service_port


@click.command()
@as_json
@service_port
def status(as_json: bool, port: int) -> None:
    """Show what the machines are doing."""
    from edge.cli.client import ask

    # A stalled loop still has a last state, which must not pass for the present one.
    ask(port, "/healthz")
    state = ask(port, "/api/v1/state")
    if as_json:
        print_json(state)
    else:
        _show(state)


def _show(state: dict[str, Any]) -> None:
    from edge.cli.terminal import Table, console
    from edge.domain.time import parse_instant, spoken

    def say(line: str) -> None:
        console.print(re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line))

    def when(time: str | None) -> str:
        return spoken(parse_instant(time), parse_instant(now), ZoneInfo(site["timezone"])) if time else ""

    site, now = state["site"], state["now"]
    mark = " (simulated)" if state["simulated"] else ""
    say(f"{site['name']}{mark}, {now[:10]} {when(now)} {site['timezone']}")
    table = Table("Machine", "State", "Job", "Program", "Start", "End", "Ready by", "Note")
    for machine in state["machines"]:
        if machine["job"] is None:
            table.row(machine["name"], machine["state"])
        for job in _jobs_of(machine, state["jobs"]):
            times = job["started_at"] or job["planned_start"], job["expected_end"], job["deadline"]
            table.row(machine["name"], job["state"], job["id"], job["program"], *map(when, times), _note(job))
    console.print(table)
    for notice in state["notices"]:
        say(f"{notice['code']}: {notice['detail']}")


def _jobs_of(machine: dict[str, Any], jobs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    in_drum = [job for job in jobs if job["id"] == machine["job"]]
    return in_drum + [job for job in jobs if job["machine"] == machine["id"] and job["state"] == "reserved"]


def _note(job: dict[str, Any]) -> str:
    notes = [
        job["reason"],
        job["state"] == "reserved" and job["after"] and f"after {', '.join(job['after'])}",
        job["state"] == "running" and not job["confirmed"] and "unconfirmed",
        job["estimated"] and "estimated",
    ]
    return ", ".join(filter(None, notes))
