"""What is really so: the time, the machines and what is in them. It knows nothing of the controller."""

import heapq
import random
from collections import Counter
from dataclasses import dataclass
from itertools import count

from edge.domain.program import Program
from edge.domain.site import Rules
from edge.domain.time import DAY, MINUTE, local
from firmware_bridge.box import Wiring
from tests.rig import ZONE, at, site

PROGRAMS = {
    "wash": Program(minutes=82, kwh=2.05),
    "quick": Program(minutes=30, kwh=0.75),
    "dry": Program(minutes=54, kwh=2.25),
}
DRIVERS = ["pulse", "pulse", "hold-to-start", "hold-to-end", "hold-to-end", "advise"]
OPEN_HOURS = (7, 22)
QUIET_S = 30
PAUSE_S = 10 * MINUTE  # The longest that a signal rests early in a run.
BOX = "cellar"

# The watts that a run draws, each until that share of its time.
_TRACES = {
    "wash": [(0.05, 150), (0.35, 2000), (0.6, 250), (0.88, 120), (1, 500)],
    "soak": [(0.05, 150), (0.35, 2000), (0.45, 4), (0.88, 180), (1, 500)],
    "dry": [(0.88, 2600), (1, 200)],
}
_STANDBY_W = 2


@dataclass(eq=False)
class Load:
    """`run_s` is how long its program really takes."""

    owner: str
    program: str
    run_s: int
    has_run: bool = False


@dataclass(eq=False)
class Run:
    """`trace` has the watts that it draws, each until that time."""

    began_at: int = 0
    ends_at: int = 0
    trace: tuple[tuple[int, int], ...] = ()
    stopped_by: str | None = None


@dataclass(eq=False)
class Drum:
    """`lie` is what its running signal says while that is not the truth."""

    name: str
    kind: str
    wiring: Wiring
    run: Run
    load: Load | None = None
    line_on: bool = False
    supplied: bool = True
    jammed: bool = False
    button: str = "sound"
    lie: bool | None = None

    @property
    def usual_program(self):
        return "dry" if self.kind == "dryer" else "wash"

    @property
    def links(self):
        """What stands between it and the controller, and can be lost."""
        wiring = self.wiring
        links = {"board": wiring.modbus, "box": wiring.box, f"plug of {self.name}": wiring.plug}
        return [link for link, is_used in links.items() if is_used]

    @property
    def start_links(self):
        return [link for link in self.links if "plug" not in link or self.wiring.driver == "mains"]


class PiClock:
    def __init__(self, world):
        self._world, self.error_s, self.booted_at, self.is_synchronized = world, 0, world.time, True

    def now(self):
        return self._world.time + self.error_s

    def monotonic(self):
        return 30.0 + self._world.time - self.booted_at

    def boot_id(self):
        return str(self.booted_at)

    def synchronized(self):
        return self.is_synchronized


class World:
    """A story is a generator that yields the seconds for which it sleeps."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.time = at("2026-01-01 06:00") + draw.randrange(365) * DAY
        self.clock, self.counts, self.trail = PiClock(self), Counter(), []
        names = [f"washer-{n + 1}" for n in range(draw.randint(2, 4))]
        names += [f"dryer-{n + 1}" for n in range(draw.randint(1, 2))]
        ways = ["pins", *draw.choice([[], ["plug"], ["board"], ["box"], ["plug", "board", "box"]])]
        self.wirings = {
            name: _wiring(draw, name, number, draw.choice(ways)) for number, name in enumerate(names)
        }
        rules = Rules(opening_hours=[{"hours": OPEN_HOURS}] if draw.random() < 0.3 else [])
        # The judge knows a program's power only as it is written, and a plug makes the controller learn it.
        fuse_kw = None if "plug" in ways else draw.choice([None, 3.3, 4.5])
        self.site = site(names, PROGRAMS, rules=rules, fuse_kw=fuse_kw)
        self.drums = {
            name: Drum(name, self.site.machines[name].kind, self.wirings[name], Run()) for name in names
        }
        self.has_power, self.lost_links = True, set()
        self.on_start = self.on_cut = self.on_run = None
        self._agenda, self._order, self._looks = [], count(), set()

    def __str__(self):
        lines = [
            f"{name}: {', '.join([drum.wiring.driver, *drum.links])}, "
            f"{'a' if drum.wiring.has_signal else 'no'} signal"
            for name, drum in self.drums.items()
        ]
        hours = OPEN_HOURS if self.site.rules.opening_hours else "always"
        return "\n".join([*lines, f"fuse: {self.site.fuse_kw} kW, open: {hours}"])

    def note(self, text, drum=None):
        self.trail.append((self.time, drum and drum.name, text))

    def shown(self, instant):
        return local(instant, ZONE).strftime("%d %b %H:%M:%S")

    # Time

    def tell(self, story, after_s=0):
        heapq.heappush(self._agenda, (self.time + max(int(after_s), 0), next(self._order), story))

    def tick_in(self, *waits_s):
        """Asks for ticks, since something may then be due."""
        self._looks.update(self.time + wait_s for wait_s in waits_s)

    @property
    def next_time(self):
        ends = [drum.run.ends_at for drum in self.drums.values() if self.is_running(drum)]
        return min([self._agenda[0][0], *self._looks, *ends])

    def move_to(self, time):
        """Whether a tick is due then."""
        ended = [drum for drum in self.drums.values() if self.time < drum.run.ends_at <= time]
        self.time = time
        for drum in ended:
            self.note("the run ends", drum)
            self._fell_still(drum)
        is_due = time in self._looks
        self._looks.discard(time)
        return is_due or bool(ended)

    def wake_stories(self):
        while self._agenda[0][0] <= self.time:
            story = heapq.heappop(self._agenda)[2]
            if (sleep_s := next(story, None)) is not None:
                self.tell(story, sleep_s)

    # What the machines show

    def is_running(self, drum):
        return drum.run.ends_at > self.time

    def signal(self, drum):
        return self.is_running(drum) if drum.lie is None else drum.lie

    def watts(self, drum):
        if not self.is_running(drum):
            return _STANDBY_W * drum.supplied
        return next(watts for until, watts in drum.run.trace if self.time < until)

    # What moves them

    def move_relay(self, drum, on):
        """The controller or a remote box does it."""
        if on == drum.line_on:
            return
        drum.line_on = on
        if on or drum.wiring.driver != "pulse":
            self.note(f"RELAY {'on' if on else 'off'}", drum)
        if on:
            self.counts["relay starts"] += 1
            self.on_start(drum)
            self.begin_run(drum)
        elif drum.wiring.driver == "hold-to-end" and self.is_running(drum):
            self.on_cut(drum)
            self.stop_run(drum, "its line")

    def drop_relay(self, drum, cause):
        """Whatever held it has lost its power."""
        drum.line_on = False
        if drum.wiring.driver == "hold-to-end":
            self.stop_run(drum, cause)

    def begin_run(self, drum):
        if self.is_running(drum) or drum.jammed or not (drum.supplied and self.has_power):
            return
        run_s = drum.load.run_s if drum.load else PROGRAMS[drum.usual_program].duration_s
        trace = _TRACES["dry" if drum.kind == "dryer" else self.draw.choice(["wash", "wash", "soak"])]
        steps = tuple((self.time + round(share * run_s), watts) for share, watts in trace)
        drum.run = Run(self.time, self.time + run_s, steps)
        self.counts.update(["runs", *(f"runs by way of a {link.split()[0]}" for link in drum.links)])
        self.note(f"runs for {run_s // MINUTE} min", drum)
        self.on_run(drum)
        if drum.load:
            drum.load.has_run = True
        if drum.wiring.plug:
            self.tick_in(90)

    def stop_run(self, drum, cause):
        if self.is_running(drum):
            drum.run.ends_at, drum.run.stopped_by = self.time, cause
            self.counts["runs that stopped early"] += 1
            self.note(f"the run is stopped by {cause}", drum)
            self.tick_in(PAUSE_S + 1)
            self._fell_still(drum)

    def _fell_still(self, drum):
        if drum.wiring.has_signal:
            self.tick_in(QUIET_S + 1)
        elif drum.wiring.plug:
            self.tick_in(2 * MINUTE + 1, 11 * MINUTE)


def _wiring(draw, name, number, way):
    driver = draw.choice(DRIVERS + ["mains"] * 4 * (way == "plug"))
    has_relay = driver not in ("advise", "mains")
    has_signal = (way != "plug" and draw.random() < 0.6) or (way == "box" and driver == "hold-to-end")
    keys = {"driver": driver, "button_pin": 5, "quiet_seconds": QUIET_S}
    if way == "board" and (has_relay or has_signal):
        channel = {"coil": number if has_relay else None, "running_input": number if has_signal else None}
        return Wiring(**keys, modbus={"address": "tcp://board.invalid", **channel})
    keys |= {"relay_pin": 17 if has_relay else None, "running_pin": 6 if has_signal else None}
    plug = {"kind": "shelly", "topic": name} if way == "plug" else None
    return Wiring(
        **keys, plug=plug, box=BOX if way == "box" else None, accept_dryer_fire_risk=driver == "mains"
    )
