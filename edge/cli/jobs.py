"""`laundry jobs`, `laundry start` and `laundry cancel`."""

import re

import click

from edge.cli.options import as_json, print_json, service_port
from edge.cli.status import JOB_HEADINGS, Json, job_row, present_state
from edge.domain.errors import BadInput

target = click.argument("target", metavar="JOB_OR_MACHINE")


@click.command()
@as_json
@service_port
def jobs(as_json: bool, port: int) -> None:
    """List the open jobs, and those that ended within a day."""
    from edge.cli.terminal import Table, console

    state = present_state(port)
    if as_json:
        print_json(state["jobs"])
        return
    table = Table(*JOB_HEADINGS)
    for job in state["jobs"]:
        table.row(*job_row(job["machine"], job, state))
    console.print(table if table.rows else "No jobs.")


@click.command()
@target
@service_port
def start(target: str, port: int) -> None:
    """Start a loaded machine now, by its job's id or its own."""
    _send_job_command(port, target, "POST", "/start")


@click.command()
@target
@service_port
def cancel(target: str, port: int) -> None:
    """Cancel a job. A running machine is never stopped."""
    _send_job_command(port, target, "DELETE", "")


def _send_job_command(port: int, target: str, method: str, action: str) -> None:
    from edge.cli.client import ask

    job = ask(port, f"/api/v1/jobs/{_job_id(target, present_state(port))}{action}", method)
    advice = " Press start on the machine." if job["reason"] == "press-start" else ""
    click.echo(f"Job {job['id']} on {job['machine']} is {job['state']}.{advice}")


def _job_id(target: str, state: Json) -> str:
    """A machine's id may be a number too, so `job:3` and `machine:3` say which is meant."""
    kind, _, name = target.rpartition(":")
    in_drum: dict[str, str | None] = {machine["id"]: machine["job"] for machine in state["machines"]}
    if name in in_drum and kind in ("", "machine"):
        if not kind and any(job["id"] == name != in_drum[name] for job in state["jobs"]):
            raise BadInput(f"{name} is both a job and a machine; say job:{name} or machine:{name}")
        if not (job_id := in_drum[name]):
            raise BadInput(f"nothing is loaded in {name}; `laundry jobs` lists the jobs")
        return job_id
    if kind not in ("", "job") or not re.fullmatch(r"[0-9]{1,18}", name):
        raise BadInput(f"{target!r:.60} is neither a job's id nor a machine ({', '.join(in_drum)})")
    return name
