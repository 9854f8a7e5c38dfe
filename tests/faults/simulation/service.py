"""The controller's process, on a real database file, with the disk, solver and feed that it depends on."""

import logging
import random
import resource
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace

from edge.control.background import at_once
from edge.control.controller import Controller, Dependencies
from edge.control.scheduling.scheduler import Solver
from edge.domain.errors import BadInput
from edge.domain.job import OPEN, State
from edge.domain.series import Series
from edge.domain.time import HOUR, MINUTE, SLOT
from edge.feeds.day_ahead import published_until
from edge.feeds.feed import FeedError
from edge.planning.planner import make_plan
from edge.planning.solve import QUICK
from edge.store.backups import back_up
from edge.store.folder import open_store
from firmware_bridge.simulated import ManualTimer
from tests.rig import ZONE

MOMENTS = ["before a commit", "after a commit", "between commit and pulse", "in mid-pulse"]
_CBC = replace(QUICK, use_cbc=True, nodes=5)
_EFFORTS = {
    "search": replace(QUICK, moves_per_job=0),
    "cbc": _CBC,
    "missing": replace(_CBC, cbc_path="/nonexistent/cbc"),
}


class Killed(BaseException):
    pass


class Hangs(BaseException):
    pass


class Market:
    name = "generated"

    def __init__(self, world):
        self._world, self.state, self.given = world, "sound", set()

    def fetch(self, start, end):
        if self.state == "hung":
            raise Hangs
        if self.state == "down":
            raise FeedError("generated: no route")
        hours = range(start // HOUR, min(end, published_until(self._world.time, ZONE)) // HOUR)
        self.given.update(hours)
        prices = [random.Random(hour).uniform(-0.1, 3) for hour in hours]
        return Series.regular(hours.start * HOUR, HOUR, prices)


class Service(logging.Handler):
    """As a handler it hears of each exception that the controller swallows."""

    def __init__(self, world, judge, folder):
        super().__init__(logging.ERROR)
        self._world, self._judge, self.folder = world, judge, folder
        self.market, self.solver, self.disk, self.dies = Market(world), "search", "sound", None
        self.has_power, self.next_tick = True, None
        self._controller = self._store = None
        self._timer, self._hung, self._swallowed, self._shown = ManualTimer(), [], [], {}
        self._changed_at = 0
        # Most rooms solve only on news, since each slot would take the simulation several times as long.
        solver = Solver(self._plan, every_s=SLOT if world.draw.random() < 0.05 else None)
        feeds = {"prices": [self.market]}
        self._parts = Dependencies(world.clock, world.wirings, self._open_box, feeds, solver, self._executor)

    @property
    def is_up(self):
        return self._controller is not None

    @property
    def screen(self):
        """None while it is dark."""
        return self._controller and self._controller.command_queue.snapshot

    def emit(self, record):
        if record.exc_info:
            self._swallowed.append(record.exc_info[1])

    def start(self):
        if self.is_up or not self.has_power:
            return
        self._world.note("the service starts")
        self._judge.starting()
        with self._at_work():
            self._store = open_store(self.folder, self._world.clock.now())
            self._store.commit = self._mortal_commit(self._store.commit)
            self._controller = Controller(self._world.site, self._store, self._parts)
        self._world.read_relays()
        self.tick()

    def stop(self, cleanly=False):
        if cleanly and self.is_up:
            self._controller.close()
        if self._store:
            with self._on_disk():
                self._store.close()
        self._controller = self._store = self.next_tick = None
        self._timer.pending.clear()
        self._hung.clear()
        self._world.read_relays()
        self._judge.stopped()

    def start_later(self, down_s):
        yield down_s
        self.start()

    def set_disk(self, state):
        self.disk, self._judge.disk_works = state, state == "sound"

    def back_up(self):
        with self._on_disk(), suppress(BadInput):
            back_up(self.folder, self._world.clock.now())

    def send(self, command):
        """The reply, or None if the service died over it."""
        reply = self._controller.command_queue.submit(command)
        self.tick()
        return reply if reply.done() else None

    def end_hangs(self):
        """The answers come at last, to questions that are long outdated."""
        hung, self._hung = self._hung, []
        for work, future in hung:
            self._settle(work, future)

    def tick(self):
        if not self.is_up:
            return
        world = self._world
        world.counts["ticks"] += 1
        lines = [drum.line_on for drum in world.drums.values()]
        with self._at_work():
            self._controller.tick()
            self._timer.fire()
        world.read_relays()
        if lines != [drum.line_on for drum in world.drums.values()]:
            self._changed_at = world.time
        if self._swallowed:
            raise self._swallowed[0]
        if self.is_up:
            self._note_changes()
            self._judge.ticked(self.screen)
            self.next_tick = world.time + self._rest_s()

    def _rest_s(self):
        """The real loop ticks each second. This one leaves out the ticks in which nothing can happen."""
        world, now = self._world, self._world.clock.now()
        jobs = [job for job in self.screen.jobs if job.state in OPEN]
        ends = [drum.ends_at for drum in world.drums.values() if not world.is_running(drum)]
        since_s = world.time - max([self._changed_at, *ends])
        rests = [after_s - since_s for after_s in (1, 16, 31, 61)]
        for job in jobs:
            due = job.expected_end if job.state is State.RUNNING else job.planned_start
            rests.append((due or now) - now)
        near = any(rest_s < SLOT for rest_s in rests[4:]) or any(d.line_on for d in world.drums.values())
        step_s = SLOT if near or (jobs and self._parts.solver.every_s) else HOUR
        return min(rest_s for rest_s in [*rests, step_s - now % step_s] if rest_s > 0)

    def _note_changes(self):
        world = self._world
        for job in self.screen.jobs:
            key, facts = (job.id, job.created_at), (job.state, job.reason, job.machine, job.planned_start)
            if (before := self._shown.get(key)) != facts:
                self._shown[key] = facts
                world.counts["jobs"] += before is None
                if before is None or before[:2] != facts[:2]:
                    self._changed_at = world.time
                planned = job.planned_start and job.state in (State.RESERVED, State.WAITING)
                more = f"for {world.shown(job.planned_start)}" if planned else job.reason or ""
                text = f"  screen: job {job.id} ({job.program}, {job.owner or job.origin}) {job.state} {more}"
                world.note(text, world.drums[job.machine])

    @contextmanager
    def _at_work(self):
        try:
            with self._on_disk():
                yield
        except Killed:
            self._world.note(f"FAULT: killed {self.dies}")
            self._world.counts[f"fault: killed {self.dies}"] += 1
            self.dies = None
            self.stop()
            self._world.tell(self.start_later(self._world.draw.choice([3, 3, 40, 20 * MINUTE])))

    @contextmanager
    def _on_disk(self):
        """On a bad disk the kernel refuses each write of this process, root's too."""
        if self.disk == "sound":
            yield
            return
        if self.disk == "read-only" and self._store:
            self._store._db.execute("PRAGMA query_only = ON")
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            if self._store:
                with suppress(Exception):  # It may have been closed meanwhile.
                    self._store._db.execute("PRAGMA query_only = OFF")

    def _pass(self, moment):
        """A death leaves only commits and relays behind, so these moments stand for all."""
        if self.dies == moment:
            raise Killed

    def _mortal_commit(self, commit):
        def mortal(changes):
            self._pass("before a commit")
            commit(changes)
            for event in changes.events:
                if event.kind == State.STARTING and event.detail not in ("unsure", "press-start"):
                    self._judge.start_saved(self._world.drums[event.machine])
            self._pass("after a commit")

        return mortal

    def _open_box(self, **settings):
        box = self._world.room.open_box(timer=self._timer, **settings)
        start = box.start

        def mortal_start(machine):
            self._pass("between commit and pulse")
            start(machine)
            self._pass("in mid-pulse")

        box.start = mortal_start
        return box

    def _plan(self, problem, preferences, _, hints):
        if self.solver == "hung":
            raise Hangs
        if self.solver == "failing":
            raise OSError("the solver's process died")
        self._world.counts["CBC plans"] += self.solver == "cbc"
        return make_plan(problem, preferences, _EFFORTS[self.solver], hints)

    def _executor(self, work):
        self._settle(work, future := Future())
        return future

    def _settle(self, work, future):
        try:
            done = at_once(work)
        except Hangs:
            self._hung.append((work, future))
        else:
            future.set_exception(error) if (error := done.exception()) else future.set_result(done.result())
