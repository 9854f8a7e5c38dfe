"""The loop, and the only writer of state. Each tick: read, decide, commit, act, publish."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from edge.control.accounting.ledger import Ledger
from edge.control.accounting.totals import Totals
from edge.control.building.steering import Building
from edge.control.clock import ClockMonitor
from edge.control.command_queue import CommandQueue, Reply
from edge.control.commands import Command
from edge.control.dependencies import Dependencies
from edge.control.inputs.feed_cache import FeedCache
from edge.control.inputs.forecasts import Forecaster
from edge.control.inputs.load_history import LoadHistory
from edge.control.inputs.ripple import follow_contact
from edge.control.interruptible import Interrupted, InterruptibleExecutor
from edge.control.jobs.due import Timetable
from edge.control.jobs.handlers import CommandHandlers
from edge.control.machines.learning import LearntPrograms
from edge.control.machines.relays import Relays, may_be_running, needs_service
from edge.control.machines.supervisor import Machines
from edge.control.scheduling.scheduler import Scheduler
from edge.control.scheduling.situation import Situation
from edge.control.snapshot import Notice, Snapshot
from edge.control.state import RoomState
from edge.domain.errors import Refused, Unavailable
from edge.domain.job import PLANNED, Event, Job
from edge.domain.series import Series
from edge.domain.signals import Signal
from edge.domain.site import CONTACT, Site
from edge.domain.time import DAY, SLOT, Instant
from edge.store.store import Store, StoreError

__all__ = ["Controller", "Dependencies"]

log = logging.getLogger(__name__)

_NOTHING = Series.of()
_REPAIR_TOLD_S = 7 * DAY


class Controller:
    def __init__(self, site: Site, store: Store, dependencies: Dependencies) -> None:
        clock, now, last_tick = dependencies.clock, dependencies.clock.now(), store.recall("last_tick")
        self.site, self.command_queue, self._dependencies = site, CommandQueue(), dependencies
        self._room = room = RoomState(store, min(now, last_tick or now))
        self.jobs_at_start = tuple(room.jobs.values())
        self._time = ClockMonitor(clock, last_tick)
        self._load_history = LoadHistory(room, dependencies.meter, now, last_tick)
        self._feed_caches = {
            signal: FeedCache(
                signal,
                feeds,
                site,
                room,
                clock,
                dependencies.executor,
                self.command_queue.wake,
                dependencies.jitter,
            )
            for signal, feeds in dependencies.feeds.items()
        }
        self._outside_commits = store.outside_commits()
        self._interruptible = InterruptibleExecutor(
            dependencies.quick_plans, self.command_queue, lambda: self._machines.is_pressed()
        )
        self.scheduler = Scheduler(
            room, dependencies.solver, dependencies.executor, self.command_queue.wake, self._interruptible
        )
        resume = may_be_running(room, dependencies.wirings, clock)
        self._repaired: tuple[Instant, str] = store.recall("repaired") or (0, "")
        self._box = dependencies.open_box(wake=self.command_queue.wake, resume=resume)
        self._programs, self._meter = LearntPrograms(site, room), dependencies.meter
        self._relays = Relays(room, self._box, clock, resume)
        self._machines = Machines(self._programs, room, self._box, self._relays, clock)
        self._building = Building(dependencies.plant, dependencies.devices, room, site.slots)
        self._forecaster = Forecaster(site, store.path, dependencies.executor, self.command_queue.wake)
        self._handlers = CommandHandlers(
            room, self._machines, self.scheduler, self._interruptible, self._building
        )
        self._advised = frozenset(
            name for name, one in dependencies.wirings.items() if one.driver == "advise"
        )
        self._ledger = Ledger(room, site.zone, now)
        room.remember("site", _for_reports(site))
        self._timetable = Timetable(room, self._machines, site.rules, clock)
        self._commands: deque[tuple[Command, Reply]] = deque()
        self._answers: list[tuple[Reply, Job | None]] = []
        self._slot: int | None = None
        self._slot_is_new = False
        self._disk_error: str | None = None

    def close(self) -> None:
        try:
            self._building.close()
        finally:
            self._box.close()

    def tick(self) -> None:
        self._interruptible.interruptions = 0
        while True:
            with suppress(Interrupted):  # A button was pressed while it planned, so it begins again.
                return self._tick()

    def _tick(self) -> None:
        now = self._read_clock()
        # People first, and whether or not the disk takes it: the button always works.
        self._machines.read(now)
        self._save()
        self._relays.act(now)

        self._meter.listen()
        self._building.read(now)
        self._slot_is_new |= self._begin_slot(now)
        if self.site.ripple_kw is not None:
            follow_contact(self._room, self._relays.running(CONTACT), self.site.ripple_kw, now)
        for cache in self._feed_caches.values():
            cache.update(now)
        if self._dependencies.makes_forecasts:
            self._forecaster.update(now, self._load_history.history, self._known())
        self._carry_out_commands(now)
        situation = self._situation(now)
        if self._time.trusted:
            self._timetable.release_unloaded(now)
        self.scheduler.update(situation, self._slot_is_new)
        answers, self._answers, self._slot_is_new = self._answers, [], False
        self._ledger.close_jobs(situation)
        self._save()
        replies = [(reply, job and self._room.jobs.get(job.id, job)) for reply, job in answers]
        if self._time.trusted:
            self._start_due(now)
        self._building.act(
            self.scheduler.plan if self._time.trusted else None, not self.scheduler.trouble, now
        )

        self._publish(situation)
        for reply, job in replies:
            reply.set_result(job)

    def _known(self) -> dict[Signal, Series]:
        return {signal: cache.known for signal, cache in self._feed_caches.items()}

    def _situation(self, now: Instant) -> Situation:
        site = self._room.orders.applied(self._programs.site)
        known = self._known()
        return Situation(
            site,
            now,
            known.get("prices", _NOTHING),
            known.get("co2", _NOTHING),
            self._load_history.history,
            self._building.state
            if self._dependencies.devices or self._dependencies.plant.month_ahead
            else None,
            {
                "temperature": known.get("temperature", _NOTHING),
                **self._forecaster.series,
                **self._dependencies.forecasts,
            },
            self.scheduler.defended_kw(now),
            self._forecaster.errors,
        )

    def _publish(self, situation: Situation) -> None:
        jobs, faults = tuple(self._room.jobs.values()), tuple(self._faults())
        plan = self.scheduler.plan if self._room.in_state(PLANNED) or self._building.state.readings else None
        feeds = tuple(cache.health for cache in self._feed_caches.values())
        totals = Totals(situation, self._meter.now_kw(), self._ledger.month_saved, self._ledger.energy_kwh)
        wirings, now = self._box.wirings, situation.now
        needed = any(needs_service(job, wirings[job.machine], now) for job in jobs if job.machine in wirings)
        self.command_queue.publish(
            Snapshot(
                situation,
                jobs,
                plan,
                faults,
                feeds,
                self._advised,
                self._room.orders,
                totals,
                not needed,
                self._forecaster.summary if self._dependencies.makes_forecasts else "",
            )
        )

    def _read_clock(self) -> Instant:
        now, jump_s = self._time.read()
        if jump_s:
            self._room.record(Event(now, "clock", detail=f"was set by {jump_s:+d} s"))
            self._machines.clock_jumped(jump_s)
            with suppress(StoreError):
                for cache in self._feed_caches.values():
                    cache.reset(now)
            self._room.request_plan()
        return now

    def _begin_slot(self, now: Instant) -> bool:
        if now // SLOT == self._slot:
            return False
        self._slot = now // SLOT
        self._notice_imports(now)
        drawn_kw = self._building.close_slots()
        if self._time.trusted:
            self._load_history.close_slots(now, drawn_kw)
            # What the meter shows now may be a reason for a start that is due to wait.
            if self._meter.now_kw() is not None and bool(self._timetable.due(now + SLOT - 1)):
                self._room.request_plan()
            self._room.forget_old(now)
            self._room.remember("last_tick", now)
        return True

    def _notice_imports(self, now: Instant) -> None:
        with suppress(StoreError):
            if (commits := self._room.store.outside_commits()) != self._outside_commits:
                for cache in self._feed_caches.values():
                    cache.reload(now)
                self._load_history.reload(now)
                self._outside_commits = commits
                self._room.request_plan()

    def _carry_out_commands(self, now: Instant) -> None:
        self._commands.extend(self.command_queue.take())
        while self._commands:
            command, reply = self._commands[0]
            try:
                with self._commit_then_act(now):
                    job = self._handlers.carry_out(command, self._situation(now), self._time.trusted)
            except Refused as refusal:
                reply.set_exception(refusal)
            except Exception:
                log.exception("Cannot carry out %s", command)
                reply.set_exception(Unavailable("Something went wrong. Use the machine's own button."))
            else:
                self._answers.append((reply, job))
            self._commands.popleft()

    @contextmanager
    def _commit_then_act(self, now: Instant) -> Iterator[None]:
        """No relay moves for a decision that is not on disk."""
        try:
            with self._room.all_or_nothing():
                yield
        except BaseException as error:
            self._relays.orders.clear()
            if not isinstance(error, StoreError):
                raise
            self._disk_failed(error)
            raise Unavailable("Nothing can be saved just now. Use the machine's own button.") from None
        self._relays.act(now)

    def _start_due(self, now: Instant) -> None:
        for job in self._timetable.to_start(now, self.scheduler.plan):
            try:
                with self._commit_then_act(now):
                    self._machines.start(job, now, "the plan")
            except Unavailable:
                return
            self.command_queue.wake()

    def _save(self) -> None:
        try:
            if self._room.has_unsaved:
                self._room.save()
                self._disk_error = None
        except StoreError as error:
            self._disk_failed(error)

    def _disk_failed(self, error: StoreError) -> None:
        if self._disk_error is None:
            log.error("%s", error)
        self._disk_error = str(error)

    def _faults(self) -> Iterator[Notice]:
        if not self._time.trusted:
            yield Notice("clock", "The clock has gone backwards. Timed starts wait until it is set.")
        if self._disk_error:
            yield Notice("disk", self._disk_error)
        yield from (
            Notice("feed", error) for one in self._feed_caches.values() for error in one.health.errors
        )
        if self.scheduler.trouble:
            yield Notice("solver", self.scheduler.trouble)
        yield from (Notice("wiring", fault) for fault in self._machines.troubles())
        if abs(self._dependencies.clock.now() - self._repaired[0]) < _REPAIR_TOLD_S:
            yield Notice("database", self._repaired[1])
        yield from (Notice("device", fault) for fault in self._building.faults())
        if self._meter.fault:
            yield Notice("meter", self._meter.fault)
        if self._dependencies.link and self._dependencies.link.fault:
            yield Notice("broker", self._dependencies.link.fault)


def _for_reports(site: Site) -> dict[str, object]:
    """So that a copy of the database is all that a report needs."""
    names = {"id": site.id, "name": site.name, "timezone": site.zone.key, "currency": site.currency}
    return names | {"tariff": site.tariff.model_dump(mode="json"), "simulated": site.simulated}
