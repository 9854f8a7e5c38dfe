"""The real controller over a scenario's span, on a simulated clock. It sees no job or price early."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from edge.control.command_queue import CommandQueue
from edge.control.commands import Load, Schedule
from edge.control.controller import Controller, Dependencies
from edge.control.inputs.load_history import KEPT_S, SiteMeter
from edge.control.scheduling.scheduler import Solver
from edge.control.snapshot import Snapshot
from edge.domain.errors import BadInput
from edge.domain.job import OPEN, Job, State
from edge.domain.program import Program, mean_kw
from edge.domain.series import Series
from edge.domain.signals import Signal
from edge.domain.site import PROGRAM_JOIN, Machine, Preferences, Rules, Site
from edge.domain.time import DAY, HOUR, MINUTE, SLOT, Grid, Instant, ManualClock
from edge.feeds.day_ahead import DayAhead, published_until
from edge.feeds.feed import Feed
from edge.planning.assets.battery import Battery
from edge.planning.assets.pv import PV, Panels
from edge.planning.comparison import as_plan
from edge.planning.layout import Layout
from edge.planning.planner import make_plan
from edge.planning.problem import Placement, Placements, Plan, Problem
from edge.planning.solve import Effort
from edge.replay.devices import SimulatedDevices
from edge.replay.meter import PresentMeter, ScenarioMeter
from edge.scenario import Scenario, SeriesName
from edge.store.store import Changes, Store
from firmware_bridge.box import Box, Wiring

# A job that is known long ahead is handed over this long before it may start, to keep each plan small.
_NOTICE_S = 36 * HOUR
_EFFORT = Effort(seconds=600, moves_per_job=24, sweeps=2, nodes=20)
_MOST_JOBS_FOR_CBC = 6
_SMALL_ROOM = 8
# A solve with no news gives a small room the same plan again, and a large room seldom a better one.
_LARGE_ROOM_EVERY_S = 4 * HOUR
# The loop's periodic work, such as solving again and learning, falls on multiples of this.
_LONGEST_LEAP_S = 2 * HOUR
# A scenario's jobs bring their own programs, but a machine must have one for an unannounced start.
_ANY = "any"
# A building's forecasts are exact here, so a solve with no news only moves the horizon on.
_BUILDING_EVERY_S = 4 * HOUR


def replay(
    scenario: Scenario,
    tick: Callable[[float], None] = lambda share: None,
    risk_budget: float | None = None,
    past: Mapping[str, Series] | None = None,
) -> Plan:
    """What happened, as a plan on the scenario's grid with the scenario's bill. `tick` hears of progress.

    With `past`, the `load` and `pv` of the weeks before, the controller makes its own forecasts of those.
    """
    if scenario.grid.slot_s % SLOT or scenario.start % SLOT:
        raise BadInput(
            "slot_minutes: a replay needs slots that begin and end on whole 5 minutes of the clock"
        )
    if history := scenario.history:
        past = {"load": history.base_load.series} | ({"pv": history.pv.series} if history.pv else {})
    problem, clock = scenario.problem(), ManualClock(scenario.start)
    layout = Layout(problem)
    jobs, placements = _jobs(scenario, layout), dict(layout.started)
    coming = deque(
        sorted((job for job in jobs if job.state is State.RESERVED), key=lambda job: job.created_at)
    )
    with closing(Store(None)) as store:
        running = {job.id: job for job in jobs if job.state is State.RUNNING}
        load_kw = metered_kw(scenario)
        # Otherwise the month-ahead LP would take the past for device load, and add the forecast.
        other_kw = load_kw if scenario.is_building and scenario.base_load else {}
        store.commit(Changes(jobs=running, load_kw=load_kw, other_kw=other_kw))
        simulated = SimulatedDevices(scenario, clock) if scenario.is_building or past else None
        site = _site(scenario, jobs)
        dependencies = dependencies_for(scenario, clock, site.machines, simulated)
        site = replace(site, preferences=site.preferences.model_copy(update={"risk_budget": risk_budget}))
        meter = None
        if past and simulated:
            store.commit(_history(past, scenario))
            meter = PresentMeter(scenario.series("base_load"), simulated, clock, scenario.grid.slot_s)
            meter.jobs = tuple(running.values())
            dependencies = _blind(dependencies, meter, bool(jobs))
        controller = Controller(site, store, dependencies)

        def step() -> Snapshot:
            controller.tick()
            if meter:
                meter.jobs = controller.command_queue.snapshot.jobs
            return controller.command_queue.snapshot

        while len(placements) < len(jobs) or (simulated and clock.now() < scenario.grid.end):
            due = []
            while coming and coming[0].created_at <= clock.now():
                due.append(coming.popleft())
            if due:
                controller.command_queue.submit(Schedule(tuple(due)))
            if simulated:
                simulated.move_cars(controller.command_queue)
            placements |= _started(controller.command_queue, step, scenario.grid, placements)
            if simulated:
                simulated.note_slot()
            tick(min((clock.now() - scenario.start) / (scenario.end - scenario.start), 1.0))
            snapshot = controller.command_queue.snapshot
            clock.advance(scenario.grid.slot_s if simulated else _quiet_s(snapshot, coming, scenario.grid))
        trouble = controller.scheduler.fault
    return replace(
        as_plan(problem, placements, simulated.setpoints() if simulated else None),
        status="fallback" if trouble else "feasible",
        solver_trouble=trouble,
    )


def _quiet_s(snapshot: Snapshot, coming: Sequence[Job], grid: Grid) -> int:
    """How far the clock may leap in a room with no devices, since no tick before then could do anything."""
    now, jobs = snapshot.now, [job for job in snapshot.jobs if job.state in OPEN]
    if coming and not jobs:
        return min(coming[0].created_at - now, DAY)
    times = [(job.expected_end if job.started_at else job.planned_start) or now for job in jobs]
    times += [coming[0].created_at] if coming else []
    soonest, zone = min([(now // _LONGEST_LEAP_S + 1) * _LONGEST_LEAP_S, *times]), snapshot.site.zone
    if published_until(soonest, zone) != published_until(now, zone):
        return grid.slot_s  # New prices come before then.
    return max(grid.time(grid.ceil(soonest)) - now, grid.slot_s)


def _started(queue: CommandQueue, step: Callable[[], Snapshot], grid: Grid, known: Placements) -> Placements:
    """The runs that begin in this slot. The residents of a replay load each drum just in time."""
    before = step()
    for job in (job for job in before.jobs if job.state is State.CANCELLED):
        raise BadInput(f"jobs: the controller cancelled {job.id!r}, as {job.reason}")
    due = [job for job in before.jobs if job.id not in known and (job.planned_start or 0) <= before.now]
    if not due or not before.plan:
        return {}
    replies = [queue.submit(Load(job.id)) for job in due if job.state is State.RESERVED]
    # One tick starts a machine, the next sees it run, and with a guard a third makes room for it.
    for _ in range(3 if before.guard else 2):
        step()
    for reply in replies:
        reply.result()
    held = {job.id for job in queue.snapshot.jobs if before.guard and job.state is State.WAITING}
    return {
        job.id: Placement(job.machine, grid.floor(before.now), before.plan.placements[job.id].shape)
        for job in due
        if job.id not in held
    }


def _blind(dependencies: Dependencies, meter: PresentMeter, has_jobs: bool) -> Dependencies:
    """The controller makes its own forecasts of load and sun. Batteries alone need the MILP only seldom."""
    assets = dependencies.equipment.assets.values()
    is_simple = not has_jobs and all(isinstance(one, Battery | Panels) for one in assets)
    return replace(
        dependencies,
        meter=meter,
        forecasts={name: one for name, one in dependencies.forecasts.items() if name not in ("load", "pv")},
        makes_forecasts=True,
        solver=replace(dependencies.solver, every_s=_BUILDING_EVERY_S if is_simple else HOUR),
    )


def _planner(problem: Problem, preferences: Preferences, effort: Effort, hints: Sequence[Placements]) -> Plan:
    """Uses CBC only for small problems, since a node limit does not bound its time on large ones."""
    small = sum(not task.started for task in problem.tasks) <= _MOST_JOBS_FOR_CBC
    return make_plan(problem, preferences, replace(effort, use_cbc=small or bool(problem.assets)), hints)


def _large_room_planner(
    problem: Problem, preferences: Preferences, effort: Effort, hints: Sequence[Placements]
) -> Plan:
    """Small problems are only its quiet hours, so CBC is kept for what the search cannot do."""
    has_pauses = any(task.phases for task in problem.tasks)
    if problem.assets or has_pauses or preferences.objective != "cost" or preferences.risk_budget is not None:
        return _planner(problem, preferences, effort, hints)
    return make_plan(problem, preferences, replace(effort, use_cbc=False), hints)


def dependencies_for(
    scenario: Scenario, clock: ManualClock, machines: Iterable[str], simulated: SimulatedDevices | None
) -> Dependencies:
    zone, wiring = scenario.timezone, Wiring(driver="pulse", relay_pin=17)
    wirings = dict.fromkeys(machines, wiring)
    other_kw = Series.regular(scenario.start, scenario.grid.slot_s, scenario.fixed_kw())
    if simulated:  # The panels are a device then.
        other_kw = scenario.series("base_load")

    feeds: dict[Signal, list[Feed]] = {"prices": [DayAhead("scenario", scenario.prices.series, clock, zone)]}
    if scenario.co2:
        feeds["co2"] = [DayAhead("scenario", scenario.co2.series, clock, zone)]
    dependencies = Dependencies(
        clock,
        wirings,
        lambda wake, resume: Box(wirings),
        feeds,
        Solver(_large_room_planner, _EFFORT, every_s=_LARGE_ROOM_EVERY_S, answers_at_once=not simulated)
        if len(wirings) > _SMALL_ROOM
        else Solver(_planner, _EFFORT, every_s=None),
        meter=ScenarioMeter(other_kw) if scenario.base_load or scenario.pv else SiteMeter(),
    )
    if not simulated:
        return dependencies
    names: dict[str, SeriesName] = {
        "load": "base_load",
        "pv": "pv",
        "temperature": "outdoor_c",
        "space": "space_heating",
        "water": "hot_water",
    }
    forecasts = {name: scenario.series(key) for name, key in names.items()}
    solver = replace(dependencies.solver, every_s=_BUILDING_EVERY_S)
    return replace(
        dependencies,
        solver=solver,
        equipment=simulated.equipment,
        devices=simulated.devices,
        forecasts=forecasts,
    )


def _site(scenario: Scenario, jobs: list[Job]) -> Site:
    machine = Machine(kind="washer", programs=(_ANY,))
    return Site(
        "replay",
        "Replay",
        scenario.timezone,
        scenario.currency,
        {
            name: machine.model_copy(update={"lines": scenario.lines.get(name)})
            for job in jobs
            for name in job.choices
        },
        {_ANY: Program(minutes=60, kwh=1)} | scenario.programs,
        scenario.tariff,
        Rules(opening_hours=scenario.opening_hours),
        # These residents come whenever the plan wants them, so no start is held for having been announced.
        Preferences(objective=scenario.objective, co2_weight=scenario.co2_weight, move_threshold_kwh=0),
        scenario.fuse_kw,
        scenario.kinded_limits(),
        scenario.incentives,
        simulated=True,
        slots=Grid(scenario.start, 0, scenario.grid.slot_s),
        fuse_a=scenario.fuse_a,
        network=scenario.network,
    )


def _jobs(scenario: Scenario, layout: Layout) -> list[Job]:
    """The jobs, each after those that it follows. `created_at` is when the controller is told of it."""
    grid, runs = scenario.grid, {run.id: run for run in scenario.runs}
    heard: dict[str, Instant] = {}
    jobs = []
    for name in [*layout.started, *(window.task.id for window in layout.windows)]:
        run, task = runs[name], layout.problem.by_id[name]
        earliest = grid.time(task.earliest)
        times = [grid.start, run.known_at or 0, earliest - _NOTICE_S]
        heard[name] = grid.start if task.started else max(times + [heard[leader] for leader in run.after])
        job = Job(
            name,
            run.machine[0],
            PROGRAM_JOIN.join(run.program),
            scenario.program(run),
            State.RUNNING if task.started else State.RESERVED,
            "replay",
            created_at=grid.time(grid.ceil(heard[name])),
            earliest=earliest,
            deadline=grid.time(task.deadline),
            choices=run.machine,
            after=run.after,
            min_gap_s=run.min_gap_minutes * MINUTE,
            max_gap_s=None if run.max_gap_minutes is None else run.max_gap_minutes * MINUTE,
            priority=run.priority,
            started_at=earliest if task.started else None,
        )
        jobs.append(replace(job, profile=job.profile if job.profile.phases else _in_whole_slots(job, grid)))
    return jobs


def _in_whole_slots(job: Job, grid: Grid) -> Program:
    """The program rounded to the scenario's slots, so that the controller counts time the same way."""
    return Program(step_minutes=grid.slot_s // MINUTE, kw=tuple(job.profile.profile(grid.slot_s).tolist()))


def metered_kw(scenario: Scenario) -> dict[Instant, float]:
    metered = scenario.series("metered")
    first = min([scenario.start, *metered.starts[:1].tolist()]) // SLOT * SLOT
    grid = Grid(first, (scenario.start - first) // SLOT)
    return dict(zip(grid.times().tolist(), mean_kw(metered, grid).tolist(), strict=True))


def _history(past: Mapping[str, Series], scenario: Scenario) -> Changes:
    """The past load and PV as stored rows. The billing period's peaks so far are those of `metered` alone."""
    first = max(int(past["load"].starts[0]), scenario.start - KEPT_S) // SLOT * SLOT
    grid = Grid(first, (min(scenario.start, int(past["load"].ends[-1])) - first) // SLOT)
    times, since = grid.times().tolist(), scenario.tariff.metered_since(scenario.start, scenario.timezone)
    load_kw, pv_kw = (mean_kw(past.get(name, Series.of()), grid) for name in ("load", "pv"))
    metered = metered_kw(scenario)
    bought_kw = zip(times, np.maximum(load_kw - pv_kw, 0).tolist(), strict=True)
    return Changes(
        load_kw={time: metered.get(time, kw if time < since else 0.0) for time, kw in bought_kw},
        other_kw=dict(zip(times, load_kw.tolist(), strict=True)),
        flows_kw={(time, PV): -kw for time, kw in zip(times, pv_kw.tolist(), strict=True) if "pv" in past},
    )
