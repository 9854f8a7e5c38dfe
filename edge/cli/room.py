"""`laundry replay` for a room with visits: its JSON, its summary and its report."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from edge.cli.options import print_json
from edge.cli.progress import progress
from edge.cli.savings import print_savings
from edge.domain.errors import BadInput
from edge.domain.site import Rules
from edge.domain.time import DAY, MINUTE, day_start, iso
from edge.planning.problem import Plan, Problem, Task, Violation
from edge.replay.room import RoomOutcome, first_come_first_served, replay_room
from edge.reports import texts
from edge.reports.board import Board
from edge.reports.html import Report
from edge.scenario import Scenario

_TIMES = ("loaded", "wash_start", "moved", "dry_start", "collected")


def show_room(
    scenario: Scenario,
    source: Path,
    rules: Rules | None,
    notes: Sequence[str],
    report: Path | None,
    as_json: bool,
    language: str = "en",
    outlay: float | None = None,
) -> None:
    """`notes` say how the scenario was made. They come first, since the replay may take minutes."""
    for note in notes:
        click.echo(note, err=as_json)
    try:
        with progress("Replaying") as tick:
            outcome = replay_room(scenario, tick, rules)
        _require_all_served(outcome)
    except BadInput as error:
        raise BadInput(f"{source}: {error}") from None
    plain = first_come_first_served(scenario, rules)
    problem, before, after = _with_runs(outcome), _plan(plain), _plan(outcome)
    board = _board(outcome, outlay)
    figures = _figures(outcome, plain, board.saved_a_year(problem, before, after))
    english = texts.words_for(scenario.timezone, scenario.currency, "en")
    yearly = figures["saved_a_year"]
    waits = texts.visits_that_waited(len(scenario.visits), int(figures["waited"]), len(outcome.late))
    remarks = [
        f"At this rate, it {'saves' if yearly >= 0 else 'loses'} about "
        f"{abs(yearly):.0f} {scenario.currency} a year.",
        f"A visit queued for {figures['queue_minutes']:.1f} minutes on average, against "
        f"{figures['unplanned_queue_minutes']:.1f} with first come, first served.",
        texts.patience_is_assumed(english),
    ]
    if as_json:
        print_json(figures | {"late": outcome.late, "visits": _diaries(outcome)})
    else:
        print_savings(problem, before, after, scenario.currency, texts.said(waits, english))
        click.echo("\n".join(remarks))
    if report:
        Report(
            texts.replay_title(source.stem),
            scenario.currency,
            problem,
            before,
            after,
            remarks=[texts.patience_is_assumed, waits, *notes],
            shows_front=False,
            board=replace(
                board, queue_minutes=(figures["queue_minutes"], figures["unplanned_queue_minutes"])
            ),
        ).write(report, language)


def _require_all_served(outcome: RoomOutcome) -> None:
    """A run that never took place would count as a saving."""
    placements = outcome.placements
    for visit in outcome.scenario.visits:
        for step in ("wash", "dry"):
            if getattr(visit, step) and f"{visit.id} {step}" not in placements:
                raise BadInput(
                    f"the controller found no time to {step} the load of {visit.id!r}, "
                    "so the bills cannot be compared; check the machines, the fuse and the opening hours"
                )


def _figures(outcome: RoomOutcome, plain: RoomOutcome, saved_a_year: float) -> dict[str, float]:
    visits = len(outcome.diaries)
    return {
        "cost": outcome.bill.cost,
        "unplanned_cost": plain.bill.cost,
        "saved_a_year": saved_a_year,
        "waited": sum(diary.waited for diary in outcome.diaries.values()),
        "queue_minutes": sum(outcome.queue_s) / visits / MINUTE,
        "unplanned_queue_minutes": sum(plain.queue_s) / visits / MINUTE,
    }


def _diaries(outcome: RoomOutcome) -> dict[str, dict[str, str | None]]:
    zone = outcome.scenario.timezone
    return {
        visit.id: {
            key: (time := getattr(outcome.diaries[visit.id], key)) and iso(time, zone) for key in _TIMES
        }
        for visit in outcome.scenario.visits
    }


def _board(outcome: RoomOutcome, outlay: float | None) -> Board:
    scenario, delays_s = outcome.scenario, list[int]()
    assert scenario.room
    last_arrival = max(visit.arrives for visit in scenario.visits)
    # A last day with no visit is only there for the last loads to end in.
    end = max(scenario.end - DAY, day_start(last_arrival, scenario.timezone, 1))
    for diary in outcome.diaries.values():
        steps = ((diary.loaded, diary.wash_start), (diary.moved, diary.dry_start))
        delays_s += [start - loaded for loaded, start in steps if diary.waited and loaded and start]
    return Board((scenario.start, end), scenario.room.washers + scenario.room.dryers, delays_s, outlay=outlay)


def _with_runs(outcome: RoomOutcome) -> Problem:
    """Each run as a task, whose window lasts from the visit's arrival until its patience is used up."""
    scenario, placements, tasks = outcome.scenario, outcome.placements, list[Task]()
    grid = scenario.grid
    for visit in scenario.visits:
        runs = {
            name: placements[name] for step in ("wash", "dry") if (name := f"{visit.id} {step}") in placements
        }
        spare_s = visit.patience_minutes * MINUTE + (outcome.carry_s if visit.dry else 0)
        loaded = outcome.diaries[visit.id].loaded or visit.arrives
        deadline = grid.floor(loaded + spare_s) + sum(len(run.shape) for run in runs.values())
        tasks += [
            Task(name, (run.machine,), run.shape, grid.floor(visit.arrives), deadline)
            for name, run in runs.items()
        ]
    return replace(scenario.problem(), tasks=tuple(tasks))


def _plan(outcome: RoomOutcome) -> Plan:
    grid, placements, violations = outcome.scenario.grid, outcome.placements, []
    for visit in outcome.late:
        name = f"{visit} dry" if f"{visit} dry" in placements else f"{visit} wash"
        start, end = grid.time(placements[name].start), grid.time(placements[name].end)
        why = f"{visit} was ready later than its patience allowed"
        violations.append(Violation(rule="deadline", start=start, end=end, jobs=(name,), why=why))
    return Plan("feasible", grid, placements, outcome.bill, tuple(violations))
