"""The real controller, on a real database file, wired to simulated machines, with a clock to turn by hand."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from edge.control.background import at_once
from edge.control.commands import Request, Wish
from edge.control.controller import Controller, Dependencies
from edge.control.inputs.load_history import SiteMeter
from edge.control.scheduling.scheduler import Solver
from edge.domain.job import UNDER_WAY, Job, State
from edge.domain.program import Program
from edge.domain.series import Series
from edge.domain.site import Machine, Site
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, MINUTE, ManualClock, day_start, iso, local, next_wall_time
from edge.planning.solve import QUICK, Effort
from edge.store.folder import open_store
from firmware_bridge.box import Wiring
from firmware_bridge.journal import Journal
from firmware_bridge.mixed import MixedBox
from firmware_bridge.simulated import ManualTimer, SimulatedRoom

ZONE = ZoneInfo("Europe/Stockholm")
SEARCH = Solver(effort=QUICK, every_s=None)
CBC = Solver(effort=Effort(seconds=60, nodes=200), every_s=None)
PROGRAMS = {"wash": Program(minutes=60, kwh=1), "dry": Program(minutes=60, kwh=2)}


def at(text):
    """The instant of "2026-01-15 18:00" in Stockholm, unless the text has its own offset."""
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or ZONE).timestamp())


def hourly(cheap=None, day="2026-01-15", hours=72):
    """1.0 each hour from that day's midnight, but for `cheap`: {hours since then: price}."""
    return Series.regular(at(day), HOUR, [(cheap or {}).get(hour, 1.0) for hour in range(hours)])


def wiring(driver="pulse", signal=True, **more):
    pins = {"relay_pin": None if driver == "advise" else 17, "running_pin": 6 if signal else None}
    return Wiring(**{"driver": driver, "button_pin": 5, "led_pin": 22, "quiet_seconds": 0} | pins | more)


def site(machines=("washer-1", "dryer-1"), programs=None, **more):
    """A machine's id begins with its kind. Dryers run `dry`; the others run all other programs."""
    programs = PROGRAMS | (programs or {})
    washes = tuple(name for name in programs if name != "dry")
    kinds = {name: name.rpartition("-")[0] for name in machines}
    made = {n: Machine(kind=k, programs=("dry",) if k == "dryer" else washes) for n, k in kinds.items()}
    return replace(Site("test", "Test laundry", ZONE, "SEK", made, programs, Tariff()), **more)


def reserved(name, deadline, machine="washer-1", earliest=0):
    """A wash for a `Schedule`."""
    return Job(name, machine, "wash", PROGRAMS["wash"], State.RESERVED, "list", 0, earliest, at(deadline))


class Prices:
    """A feed whose `series` a test may change, and which raises `error` while that is set."""

    name = "test"

    def __init__(self, series):
        self.series, self.error, self.fetches = series, None, 0

    def fetch(self, start, end):
        self.fetches += 1
        if self.error:
            raise self.error
        return self.series.between(start, end)


class Rig:
    """Times are instants, dates with a time, or "18:00" for the next time that the wall clock shows it.

    `command_queue.send` ticks the loop itself, so a web client can call it with no second thread.
    """

    def __init__(
        self, folder, now="2026-01-15 08:00", prices=None, site=site(), wiring=wiring(), solver=SEARCH,  # noqa: B008
        executor=at_once, co2=None, meter=None, more_box=None, building=None, uptime_s=0,
    ):  # fmt: skip
        self.path, self.site, self.clock = folder / "laundry.db", site, ManualClock(at(now), uptime_s)
        flat = Series.regular(day_start(self.now, ZONE), DAY, [1.0] * 9)
        self.prices = Prices(flat if prices is None else prices)
        wirings = wiring if isinstance(wiring, dict) else dict.fromkeys(site.machines, wiring)
        self.room, self.timer = SimulatedRoom(wirings, self.clock.now, self._run_s), ManualTimer()

        def open_box(**settings):
            box = self.room.open_box(timer=self.timer, **settings)
            return MixedBox(wirings, [box, more_box(wirings, self.clock)]) if more_box else box

        feeds = {"prices": [self.prices]} | ({"co2": [Prices(co2)]} if co2 else {})
        self.parts = Dependencies(
            self.clock, wirings, open_box, feeds, solver, executor, meter(self) if meter else SiteMeter()
        )
        if building:
            self.parts = replace(self.parts, **building(self.clock.now))
        self._open()

    @property
    def now(self):
        return self.clock.now()

    @property
    def command_queue(self):
        return self.controller.command_queue

    @property
    def snapshot(self):
        return self.command_queue.snapshot

    @property
    def notices(self):
        return {notice.code for notice in self.snapshot.notices}

    def time(self, when):
        if isinstance(when, int):
            return when
        if len(when) > 5:
            return at(when)
        return next_wall_time(self.now - 1, int(when[:2]) * 60 + int(when[3:]), ZONE)

    def tick(self):
        """One turn of the loop, and a second one to see what the machines made of it."""
        self.room.step()
        self.controller.tick()
        if self.timer.pending or any(job.state == "starting" for job in self.snapshot.jobs):
            self.timer.fire()
            self.controller.tick()

    def run_until(self, when, step_s=5 * MINUTE):
        """Ticks at each step, and when a run should end."""
        until = self.time(when)
        while self.now < until:
            ends = [job.expected_end for job in self.snapshot.jobs if job.state is State.RUNNING]
            stops = [until, self.now - self.now % step_s + step_s, *ends]
            self.clock.advance(min(stop for stop in stops if stop > self.now) - self.now)
            self.tick()

    def send(self, command):
        reply = self.command_queue.submit(command)
        self.tick()
        return reply.result(0)

    def wish(self, deadline, machine="washer-1", program="wash", earliest=None, **more):
        """The first job, as the reply shows it. With a deadline of None, it starts at once."""
        times = {"deadline": deadline, "earliest": earliest}
        stated = {key: when and iso(self.time(when), ZONE) for key, when in times.items()}
        return self.send(Request(Wish(machine=machine, program=program, **stated, **more), "screen"))

    def wash_and_dry(self, deadline, washer="washer-1", dryer="dryer-1", **gaps):
        wash = self.wish(deadline, washer, then={"machine": dryer, "program": "dry", **gaps})
        return wash, *self.snapshot.followers(wash)

    def press(self, machine="washer-1"):
        self.room.press(machine)
        self.tick()

    def job(self, job):
        """The job, or the one of that id, as it is on disk."""
        return self.store.job(getattr(job, "id", job))

    def events(self, kind):
        return [event for event in self.store.events_since(0) if event.kind == kind]

    def restart(self, down_s=0, crash=False):
        """A crash leaves the pins as they are. `command_queue` is a new one afterwards."""
        if not crash:
            self.controller.close()
        self.timer.pending.clear()
        self.store.close()
        self.clock.advance(down_s)
        self.room.step()
        self._open()

    def reboot(self, down_s):
        """A power cut. The uptime begins anew, and the journal is of an earlier boot."""
        self.room.cut_power()
        self.clock.boot, self.clock.elapsed_s = f"after {self.clock.boot}", -down_s
        self.restart(down_s, crash=True)

    def close(self):
        self.controller.close()
        self.store.close()

    def _open(self):
        self.store = open_store(self.path.parent, self.now)
        journal = Journal(self.path.with_name("journal.json"), self.clock.boot_id())
        self.controller = Controller(self.site, self.store, replace(self.parts, journal=journal))
        self.command_queue.send = self.send
        self.tick()

    def _run_s(self, machine):
        jobs = [
            j for j in self.controller._room.jobs.values() if j.machine == machine and j.state in UNDER_WAY
        ]
        return jobs[0].profile.duration_s if jobs else HOUR


def wall(instant):
    """As the room's clock shows it."""
    return local(instant, ZONE).strftime("%H:%M")
