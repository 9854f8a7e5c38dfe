"""The loop, and the only writer of state. Each tick: read, decide, commit, act, publish."""

import logging
from collections import deque
from collections.abc import Callable, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from edge.control.accounting.ledger import Ledger
from edge.control.accounting.tariff_record import TariffRecord
from edge.control.accounting.totals import Totals
from edge.control.barrier import FaultBarrier
from edge.control.building.guard import Guard
from edge.control.building.setpoints import planned_kw
from edge.control.building.steering import Building
from edge.control.clock import ClockMonitor
from edge.control.command_queue import CommandQueue, Reply
from edge.control.commands import Cancel, Command, Confirm, Empty, Load, Start
from edge.control.dependencies import Dependencies
from edge.control.inputs.doors import Doors
from edge.control.inputs.feed_cache import FeedCache
from edge.control.inputs.forecasts import Forecaster
from edge.control.inputs.load_history import LoadHistory
from edge.control.inputs.ripple import follow_contact
from edge.control.interruptible import Interrupted, InterruptibleExecutor
from edge.control.jobs.due import Timetable
from edge.control.jobs.handlers import CommandHandlers
from edge.control.jobs.passes import Passes, holds
from edge.control.jobs.queue import Queue
from edge.control.machines.arming import Arming
from edge.control.machines.learning import LearntPrograms
from edge.control.machines.recovery import recover
from edge.control.machines.supervisor import Machines
from edge.control.scheduling.scheduler import Scheduler
from edge.control.scheduling.situation import Situation
from edge.control.snapshot import Notice, NoticeCode, Snapshot
from edge.control.state import RoomState
from edge.domain.errors import Refused, Unavailable
from edge.domain.job import PLANNED, Event, Job
from edge.domain.orders import OPENADR
from edge.domain.queue import Ticket
from edge.domain.series import Series
from edge.domain.signals import Signal
from edge.domain.site import CONTACT, Site, Timer
from edge.domain.time import DAY, SLOT, Instant
from edge.store.store import Store
from firmware_bridge.box import Wiring
from firmware_bridge.recovery import held_lines

__all__ = ["Controller", "Dependencies"]

log = logging.getLogger(__name__)

_NOTHING = Series.of()
_REPAIR_TOLD_S = 7 * DAY
# Commands from a person at the machine. They are accepted even when only the journal can be written.
_AT_THE_MACHINE = (Start, Confirm, Load, Empty, Cancel)


class Controller:
    def __init__(self, site: Site, store: Store, dependencies: Dependencies) -> None:
        clock, executor, wirings = dependencies.clock, dependencies.executor, dependencies.wirings
        site = _with_drivers(site, wirings)
        self.site, self.command_queue, self._dependencies = site, CommandQueue(), dependencies
        self.barrier, self._meter, wake = FaultBarrier(), dependencies.meter, self.command_queue.wake
        self._room = room = RoomState(store, dependencies.journal, wirings, clock.now())
        self.jobs_at_start = tuple(room.jobs.values())
        self._clock = ClockMonitor(clock, room.last_tick, room.checkpoint.clock)
        now = self._clock.now()
        self._load_history = LoadHistory(room, dependencies.meter, now, room.last_tick, site.tariff)
        self._feed_caches = {
            signal: FeedCache(signal, feeds, site, room, clock, executor, wake, dependencies.jitter)
            for signal, feeds in dependencies.feeds.items()
        }
        self._openadr = None
        if dependencies.openadr:
            from edge.control.inputs.openadr import OpenAdr  # Only a site that uses it pays for the import.

            self._openadr = OpenAdr(dependencies.openadr, site, room, clock, executor, wake)
        elif OPENADR in room.orders.origins.values():
            room.change_orders(room.orders.replacing(OPENADR), now, "[openadr] has left the site's file")
        self._interruptible = InterruptibleExecutor(
            dependencies.quick_plans, self.command_queue, lambda: self._machines.is_pressed()
        )
        self.scheduler = Scheduler(room, dependencies.solver, executor, wake, self._interruptible)
        self._tariff_record = TariffRecord(room, site, now)
        self._programs, self._ledger = LearntPrograms(site, room), Ledger(room, site.zone)
        self._building = Building(dependencies.equipment, dependencies.devices, room, site, self._meter)
        self._guard = Guard(dependencies.meter, room.request_plan)
        if dependencies.devices:
            self._meter.wake_on_jumps(wake)
        self._forecaster = Forecaster(site, store.path, executor, wake)
        with self.barrier("the learnt programs"):
            self._programs.load()
        with self.barrier("the ledger's totals"):
            self._ledger.read_totals()
        recover(room, site, wirings, room.checkpoint, clock, now)
        self._box = dependencies.open_box(wake=wake, resume=held_lines(room.states, wirings))
        self._machines = Machines(self._programs, room, self._box, clock, self.barrier, now)
        self._doors = Doors(room, self._box, self.barrier)
        self._arming = Arming(room, self._box, clock.monotonic)
        self._queue, self._passes = Queue(room), Passes(room)
        self._handlers = CommandHandlers(
            room,
            self._machines,
            self.scheduler,
            self._interruptible,
            self._building,
            self._queue,
            self._passes,
        )
        self._timetable = Timetable(room, self._machines, site.rules, clock)
        self._commands: deque[tuple[Command, Reply]] = deque()
        self._answers: list[tuple[Reply, Job | Ticket | None]] = []
        self._slot: int | None = None
        self._slot_is_new = False
        self._outside_commits: int | None = None

    def close(self) -> None:
        try:
            self._building.close()
        finally:
            self._box.close()

    def tick(self) -> None:
        self._interruptible.interruptions = 0
        while True:
            with suppress(Interrupted):  # A button press interrupted the planning, so the tick restarts.
                return self._tick()

    def _tick(self) -> None:
        now = self._read_clock()
        # Buttons are served first, even if nothing can be saved, so that they always work.
        self._machines.read(now)
        self._room.save()
        self._machines.act(now)

        self._read_inputs(now)
        self._carry_out_commands(now)
        with self.barrier("the check of remote start"):
            self._arming.update(now, trusts_clock=self._clock.trusted)
        self._update_passes(now)
        situation = self._situation(now)
        self._plan(situation)
        answers, self._answers, self._slot_is_new = self._answers, [], False
        self._keep_accounts(situation)
        self._room.save()
        replies = [
            (reply, self._room.jobs.get(one.id, one) if isinstance(one, Job) else one)
            for reply, one in answers
        ]
        with self.barrier("the building's setpoints"):
            self._steer(situation)
        if self._clock.trusted:
            with self.barrier("the planned starts"):
                self._start_due(situation)

        self._publish(situation)
        for reply, job in replies:
            reply.set_result(job)

    def _read_inputs(self, now: Instant) -> None:
        if self._clock.trusted:
            with self.barrier("the record of the tariff"):
                self._tariff_record.date(now)
        with self.barrier("the meter"):
            self._meter.listen()
        with self.barrier("the building's readings"):
            self._building.read(now)
        if now // SLOT != self._slot:
            self._slot, self._slot_is_new = now // SLOT, True
            self._begin_slot(now)
        self._doors.read(now)
        if self.site.ripple_kw is not None:
            with self.barrier("the ripple contact"):
                follow_contact(self._room, self._machines.contact(CONTACT), self.site.ripple_kw, now)
        if self._openadr and self._clock.trusted:
            with self.barrier("the grid company's events"):
                self._openadr.update(now)
        for signal, cache in self._feed_caches.items():
            with self.barrier(f"the {signal} feed"):
                cache.update(now)
        if self._dependencies.makes_forecasts:
            with self.barrier("the forecasts"):
                self._forecaster.update(now, self._load_history.history, self._known())

    def _update_passes(self, now: Instant) -> None:
        if self._clock.trusted and self._room.passes:
            with self.barrier("the passes"):
                self._passes.update(self._room.orders.applied(self.site), now)

    def _plan(self, situation: Situation) -> None:
        if self._clock.is_settled:
            with self.barrier("the release of reservations"):
                self._timetable.release_unloaded(situation.now)
        if self._clock.trusted:
            with self.barrier("the queue"):
                self._timetable.keep_promised_machines(situation.site, situation.now)
                self._queue.update(situation, self.scheduler.plan)
        with self.barrier("the planning"):
            self.scheduler.update(situation, self._slot_is_new)
        if self.barrier.has_failed("the planning"):
            self.scheduler.start_unplanned_soon(situation.now)
        with self.barrier("the planning against several futures"):
            self.scheduler.targets.update(situation, self.scheduler.plan)

    def _keep_accounts(self, situation: Situation) -> None:
        with self.barrier("the ledger"):
            self._ledger.turn_month(situation.now, self._tariff_record.currency_since)
        for job in self._room.awaiting_ledger():
            with self.barrier(f"the ledger's entry for job {job.id}"):
                self._ledger.enter(job, situation)

    def _known(self) -> dict[Signal, Series]:
        return {signal: cache.known for signal, cache in self._feed_caches.items()}

    def _situation(self, now: Instant) -> Situation:
        site = self._room.orders.applied(self._programs.site)
        if self._room.passes:
            site = replace(site, holds=holds(self._room.passes, self._room.orders, now))
        known = self._known()
        return Situation(
            site,
            now,
            known.get("prices", _NOTHING),
            known.get("co2", _NOTHING),
            self._load_history.history,
            self._building.state
            if self._dependencies.devices or self._dependencies.equipment.month_ahead
            else None,
            {
                "temperature": known.get("temperature", _NOTHING),
                "radiation": known.get("radiation", _NOTHING),
                **self._forecaster.series,
                **self._dependencies.forecasts,
            },
            self.scheduler.defended_kw(now),
            self._forecaster.errors,
        )

    def _publish(self, situation: Situation) -> None:
        has_plan = self._room.in_state(PLANNED) or self._building.state.has_devices
        meter_kw = None
        with self.barrier("the meter's reading"):
            meter_kw = self._meter.now_kw()
        self.command_queue.publish(
            Snapshot(
                situation,
                tuple(self._room.jobs.values()),
                self.scheduler.plan if has_plan else None,
                tuple(self._notices(situation.now)),
                tuple(cache.health for cache in self._feed_caches.values()),
                self.site.attended,
                self._room.orders,
                Totals(situation, meter_kw, self._ledger.month_saved, self._ledger.energy_kwh),
                self._machines.is_safe_to_restart(situation.now),
                self._about_forecasts(),
                self._room.queue,
                access=self._room.access,
                reports=self._room.reports,
                passes=self._room.passes,
                guard=self._guard.doing,
                start_troubles=self._arming.troubles,
            )
        )

    def _about_forecasts(self) -> str:
        with self.barrier("the forecasts' summary"):
            return self._forecaster.summary if self._dependencies.makes_forecasts else ""
        return ""

    def _read_clock(self) -> Instant:
        now, jump_s = self._clock.read()
        self._room.put_clock(self._clock.belief)
        if jump_s:
            self._room.record(Event(now, "clock", detail=f"was set by {jump_s:+d} s"))
            self._machines.clock_jumped(jump_s)
            self._slot = self._outside_commits = None
            self._room.request_plan()
            for cache in self._feed_caches.values():
                cache.fetch_again()
        return now

    def _begin_slot(self, now: Instant) -> None:
        with self.barrier("the stored prices and load"):
            self._reload_if_changed(now)
        drawn_kw: dict[str, Series] = {}
        with self.barrier("the building's history"):
            drawn_kw = self._building.close_slots()
        if not self._clock.trusted:
            return
        with self.barrier("the learning of who comes when"):
            self._load_history.learn(self._programs.site, now)
        with self.barrier("the load's history"):
            self._load_history.close_slots(now, drawn_kw)
            self._load_history.measure_lines(self.site, self._building.state, now, drawn_kw)
            # Plan again before a start that is due: the meter's latest reading may be a reason to delay it.
            if self._meter.now_kw() is not None and self._timetable.due(now + SLOT - 1):
                self._room.request_plan()
        self._room.forget_old(now)
        self._room.note_tick(now)

    def _reload_if_changed(self, now: Instant) -> None:
        """Reloads feeds and load history at start-up, and after another process wrote to the database."""
        if (commits := self._room.store.outside_commits()) != self._outside_commits:
            for cache in self._feed_caches.values():
                cache.reload(now)
            self._load_history.reload(now)
            if self._outside_commits is not None:
                self._room.request_plan()
            self._outside_commits = commits

    def _carry_out_commands(self, now: Instant) -> None:
        self._commands.extend(self.command_queue.take())
        while self._commands:
            command, reply = self._commands[0]
            try:
                with self._room.all_or_nothing(needs_disk=not isinstance(command, _AT_THE_MACHINE)):
                    job = self._handlers.carry_out(command, self._situation(now), self._clock.trusted)
            except Refused as refusal:
                reply.set_exception(refusal)
            except Exception:
                log.exception("Cannot carry out %s", command)
                reply.set_exception(Unavailable("Something went wrong. Use the machine's own button."))
            else:
                self._machines.act(now)
                self._answers.append((reply, job))
            self._commands.popleft()

    def _steer(self, situation: Situation) -> None:
        now, scheduler = situation.now, self.scheduler
        plan, target = (scheduler.plan, scheduler.target) if self._clock.trusted else (None, None)
        setpoints_kw = planned_kw(self._building.state, plan, not scheduler.fault, now)
        guarded: Container[str] = ()
        with self.barrier("the guard"):  # If it fails, the plan's setpoints stand.
            setpoints_kw = self._guard.steer(situation, setpoints_kw, plan, target)
            guarded = self._guard.guarded
        self._building.setpoints.send(self._building.state.as_orders(setpoints_kw), now, guarded)
        self._building.set_modes(None if scheduler.fault else plan, now)
        self._building.sample(now)

    def _start_due(self, situation: Situation) -> None:
        """Starts the jobs that are due. No relay moves for a planned start until that start is saved."""
        now = situation.now
        for job in self._timetable.to_start(now, self.scheduler.plan, partial(self._is_held, situation)):
            try:
                with self._room.all_or_nothing(needs_disk=False):
                    self._machines.start(job, now, "the plan")
            except Unavailable:
                return
            self._machines.act(now)
            self.command_queue.wake()

    def _is_held(self, situation: Situation, job: Job) -> bool:
        with self.barrier("the guard's check of a start"):
            return self._guard.holds(
                job, lambda: self._timetable.can_wait(job, situation.site, situation.now)
            )
        return False

    def _notices(self, now: Instant) -> list[Notice]:
        room, link, journal = self._room, self._dependencies.link, self._dependencies.journal
        repaired = (
            room.repaired[1] if room.repaired and abs(now - room.repaired[0]) < _REPAIR_TOLD_S else None
        )
        second_place = self._dependencies.second_place
        sources: dict[NoticeCode, Callable[[], Iterable[str | None]]] = {
            "clock": lambda: [self._clock.fault],
            "disk": lambda: [room.disk_fault, journal.fault if journal else None],
            "feed": lambda: [error for cache in self._feed_caches.values() for error in cache.health.errors],
            "openadr": lambda: self._openadr.faults() if self._openadr else [],
            "solver": lambda: [self.scheduler.fault],
            "wiring": self._machines.faults,
            "database": lambda: [repaired, *room.unreadable.values(), *room.store.row_faults.values()],
            "backup": lambda: [second_place.fault(now) if second_place else None],
            "device": self._building.faults,
            "meter": lambda: [self._meter.fault],
            "broker": lambda: [link.fault if link else None],
        }
        notices = []
        for code, faults in sources.items():
            with self.barrier(f"the check of the {code}"):
                notices += [Notice(code, fault) for fault in faults() if fault]
        return notices + [Notice("internal", fault) for fault in self.barrier.faults()]


def _with_drivers(site: Site, wirings: Mapping[str, Wiring]) -> Site:
    """Tells the site which machines the controller cannot start."""
    timers = {
        name: Timer(wiring.timer.delays_s, wiring.timer.kind == "finish-in")
        for name, wiring in wirings.items()
        if wiring.policy.has_own_timer
    }
    attended = frozenset(name for name, wiring in wirings.items() if wiring.policy.needs_person)
    return replace(site, attended=attended, timers=timers)
