"""What goes wrong. Each fault is a story that begins it, waits, and mends it. They overlap freely."""

import sqlite3
from contextlib import closing, suppress

from edge.control.commands import Cancel
from edge.domain.job import Reason, State
from edge.domain.time import DAY, HOUR, MINUTE
from edge.store.store import DATABASE
from tests.faults.simulation.excuses import Broken
from tests.faults.simulation.service import MOMENTS
from tests.faults.simulation.world import BOX, QUIET_S

_DAMAGE = {
    "profile": '{"minutes": 6\x00',
    "state": "waitinf",
    "after": "[",
    "deadline": None,
    "finished_at": 1,
}
_SHORTEST_START_S = 2 * MINUTE


class Faults:
    def __init__(self, world, service, judge):
        self.world, self.service, self.judge, self.draw = world, service, judge, world.draw
        self.hardware, self._under_way = service.hardware, set()

    def strike(self, per_day):
        weights = {
            self._crash: 6,
            self._restart: 2,
            self._power_cut: 2,
            self._reboot: 1,
            self._clock_jump: 2,
            self._bad_disk: 3,
            self._corruption: 1,
            self._other_solver: 2,
            self._feed_outage: 1,
            self._bad_button: 1,
            self._jam: 2,
            self._breakdown: 3,
            self._blip: 3,
            self._soak: 3,
            self._stuck_signal: 1,
            self._lost_link: 3,
            self._box_restart: 3,
            self._plug_trips: 2,
        }
        while True:
            yield self.draw.expovariate(per_day / DAY)
            fault = self.draw.choices(list(weights), list(weights.values()))[0]
            if fault not in self._under_way:
                self.world.tell(self._one_at_a_time(fault))

    def back_up_nightly(self):
        while True:
            yield DAY
            if self.service.is_booted:
                self.service.back_up()

    def start_box(self):
        self.judge.sight.time_passed()
        self.hardware.remote.start()
        self.hardware.remote.turn()
        self.judge.sight.box_is_up = self.hardware.remote.is_up
        if self.hardware.remote.is_up:
            self.judge.booting.discard(BOX)
            self.world.tick_in(1, QUIET_S + 1)

    def _one_at_a_time(self, fault):
        self._under_way.add(fault)
        yield from fault()
        self._under_way.remove(fault)

    def _begin(self, kind, detail="", drum=None):
        self.world.counts[f"fault: {kind}"] += 1
        self.world.note(f"FAULT: {kind} {detail}", drum)

    def _span_s(self, *longest_s):
        return 1 + self.draw.randrange(self.draw.choice(longest_s))

    def _pick(self, fits):
        drums = [drum for drum in self.world.drums.values() if fits(drum)]
        return self.draw.choice(drums) if drums else None

    def _crash(self):
        self.service.dies = self.draw.choice(MOMENTS)
        yield 0

    def _restart(self):
        if self.service.is_up:
            cleanly = self.draw.random() < 0.4
            self._begin("restart" if cleanly else "killed between ticks")
            self.service.stop(cleanly)
            yield from self.service.start_later(self._span_s(10, 10 * MINUTE, 3 * HOUR))

    def _power_cut(self):
        world = self.world
        if not self.service.is_booted:
            return
        self._begin("power cut")
        world.has_power = False
        for drum in world.drums.values():
            world.stop_run(drum, "a power cut")
            drum.line_on = False
        self._stop_box(reboots=True)
        saved = self._shut_down()
        if self.draw.random() < 0.2:
            self._damage_database()
        yield 40 + self._span_s(MINUTE, HOUR, 8 * HOUR)
        world.has_power = True
        self.start_box()
        yield from self._boot(saved)

    def _reboot(self):
        """Only the controller's Pi. The machines, the board and the remote box go on."""
        if self.service.is_booted:
            self._begin("reboot")
            saved = self._shut_down()
            yield 40 + self._span_s(MINUTE, 10 * MINUTE)
            yield from self._boot(saved)

    def _shut_down(self):
        """The time that the Pi has saved for its next boot."""
        self.service.stop()
        self.service.is_booted = False
        self.hardware.pins.reboot("a reboot")
        self.judge.rebooted(None)
        return self.world.clock.now() - self.draw.randrange(HOUR)

    def _boot(self, saved):
        world, clock = self.world, self.world.clock
        self.service.is_booted, clock.booted_at = True, world.time
        if stale := self.draw.random() < 0.7:
            self._begin("stale clock at boot", f"shows {world.shown(saved)}")
        clock.error_s, clock.is_synchronized = (saved - world.time if stale else 0), not stale
        self.judge.clock_set()
        self.service.start()
        if stale:
            yield self._span_s(MINUTE, MINUTE, 30 * MINUTE, 4 * HOUR)
            self._set_clock(0)

    def _clock_jump(self):
        by_s = self.draw.choice([-1, 1]) * (2 * MINUTE + self._span_s(10 * MINUTE, 3 * HOUR, 2 * DAY))
        self._begin(f"clock jumps {'ahead' if by_s > 0 else 'back'}")
        self._set_clock(self.world.clock.error_s + by_s)
        yield self._span_s(10 * MINUTE, 4 * HOUR)
        self._set_clock(0)

    def _set_clock(self, error_s):
        clock = self.world.clock
        self.service.tick()
        clock.error_s, clock.is_synchronized = error_s, error_s == 0
        self.world.note(f"the clock is set to {self.world.shown(clock.now())}")
        self.judge.clock_set()
        self.service.tick()
        self.world.tick_in(1)

    def _bad_disk(self):
        self._begin(f"{(state := self.draw.choice(['full', 'read-only']))} disk")
        self.service.set_disk(state)
        yield self._span_s(10 * MINUTE, 2 * HOUR, 8 * HOUR)
        self.world.note("the disk is mended")
        self.service.set_disk("sound")
        self.service.tick()

    def _corruption(self):
        """It strikes while the service is down, since SQLite would go on from its cache."""
        if self.service.disk == "sound" and self.service.is_up:
            self.service.stop()
            self._damage_database()
            yield from self.service.start_later(3)

    def _damage_database(self):
        path, how = (
            self.service.folder / DATABASE,
            self.draw.choice(["head", "half", "all", "row", "row", "row"]),
        )
        if self.service.disk != "sound":
            return
        if how == "row":
            self._damage_row(path)
        else:
            self._begin("damaged database", how)
            sound = path.read_bytes()
            half = len(sound) // 2
            damaged = {
                "head": bytes(100) + sound[100:],
                "half": sound[:half] + b"\xa5" * half,
                "all": b"?" * 512,
            }
            path.write_bytes(damaged[how])
        self.judge.disk_damaged()

    def _damage_row(self, path):
        column, back = self.draw.choice(list(_DAMAGE)), self.draw.randrange(4)
        self._begin("damaged row", column)
        with (
            suppress(sqlite3.DatabaseError),
            closing(sqlite3.connect(path)) as db,
            db,
        ):  # It may be damaged already.
            row = "SELECT rowid FROM jobs ORDER BY rowid DESC LIMIT 1 OFFSET ?"
            db.execute(f'UPDATE jobs SET "{column}" = ? WHERE rowid = ({row})', (_DAMAGE[column], back))

    def _other_solver(self):
        state = self.draw.choice(["hung", "failing", "missing", "cbc"])
        if state != "cbc":
            self._begin(f"{state} solver")
        self.service.solver = state
        yield self._span_s(2 * HOUR if state in ("cbc", "missing") else DAY)
        self.service.solver = "search"
        self.service.end_hangs()
        self.service.tick()

    def _feed_outage(self):
        self._begin(f"feed {(state := self.draw.choice(['down', 'hung']))}")
        self.service.market.state = state
        yield self._span_s(6 * HOUR, 3 * DAY)
        self.service.market.state = "sound"
        self.service.end_hangs()
        self.service.tick()

    def _bad_button(self):
        world, drum = self.world, self.draw.choice(list(self.world.drums.values()))
        state, until = (
            self.draw.choice(["stuck", "chattering"]),
            world.time + self._span_s(5 * MINUTE, HOUR, 3 * HOUR),
        )
        self._begin(f"{state} button", drum=drum)
        self.service.tick()
        drum.button = state
        while world.time < until:
            self.judge.chatters(drum)
            self.service.press(drum)
            world.tick_in(1, 2)  # A remote box turns by itself, and may first have to drop a line.
            if state == "stuck":
                world.tick_in(2 * MINUTE)
            yield until - world.time if state == "stuck" else self.draw.randint(5, 115)
        drum.button = "sound"
        world.note("the button is mended", drum)
        world.tick_in(2 * MINUTE)

    def _jam(self):
        drum = self.draw.choice(list(self.world.drums.values()))
        self._begin("jammed machine", drum=drum)
        drum.jammed = True
        yield self._span_s(HOUR, 6 * HOUR)
        drum.jammed = False
        self.world.note("the jam is cleared", drum)

    def _breakdown(self):
        if drum := self._pick(self.world.is_running):
            self._begin("a machine stops in mid-run", drum=drum)
            self.world.stop_run(drum, "a breakdown")
            self.judge.upset()
            self.service.tick()
        yield 0

    def _blip(self):
        world = self.world
        if drum := self._pick(lambda one: _is_truthful(one) and not world.is_running(one)):
            self._begin("blip on a signal", drum=drum)
            yield from self._lie(drum, True, self._span_s(2, _SHORTEST_START_S - 5))

    def _soak(self):
        """Its signal rests: for less than `quiet_seconds`, or for minutes in the first third of the run."""
        world = self.world
        if drum := self._pick(lambda one: _is_truthful(one) and world.is_running(one)):
            self._begin("a signal rests in a soak", drum=drum)
            ran_s = world.time - drum.run.began_at
            is_early = _SHORTEST_START_S < ran_s < 9 * MINUTE
            yield from self._lie(drum, False, self._span_s(9 * MINUTE if is_early else QUIET_S - 1))

    def _lie(self, drum, level, span_s):
        self.service.tick()
        drum.lie = level
        self.service.tick()
        yield span_s
        self._tell_truth(drum)

    def _tell_truth(self, drum):
        self.service.tick()
        drum.lie = None
        self.world.note("the signal is true again", drum)
        self.service.tick()
        self.world.tick_in(QUIET_S + 1)

    def _stuck_signal(self):
        world = self.world
        if not (drum := self._pick(_is_truthful)):
            return
        self._begin("stuck signal", drum=drum)
        drum.lie, until = True, world.time + _SHORTEST_START_S + self._span_s(HOUR, 8 * HOUR, DAY)
        self.service.tick()
        world.tick_in(_SHORTEST_START_S)
        while world.time < until:
            self.judge.signal_misleads(drum)
            yield min(until - world.time, HOUR)
            self._clear_overdue(drum)
        self.judge.overrules_signal(drum, False)
        self._tell_truth(drum)

    def _clear_overdue(self, drum):
        """The caretaker looks in, and sees an idle machine that the screen says has run too long."""
        self.service.tick()
        job = self.service.screen and self.service.screen.machines[drum.name].job
        if (
            not job
            or (job.state, job.reason) != (State.RUNNING, Reason.TOO_LONG)
            or self.world.is_running(drum)
        ):
            return
        self.world.note("the caretaker clears it", drum)
        if self.service.send(Cancel(job.id)) and self.service.is_up:
            if self.service.screen.job(job.id).state is State.RUNNING:
                raise Broken(1, "a person cannot clear a run that is too long", drum)
            self.world.counts["stuck signals cleared"] += 1
            self.judge.overrules_signal(drum, self.judge.sight.can_start(drum, by_button=False))

    def _lost_link(self):
        world = self.world
        if not (drum := self._pick(lambda one: one.links)):
            return
        [link] = drum.links
        self._begin(f"lost {link.split()[0]}", drum=drum if "plug" in link else None)
        self.service.tick()
        world.lost_links.add(link)
        world.tick_in(1, 11, 91)
        yield self._span_s(20, 10 * MINUTE, 3 * HOUR)
        world.note(f"the {link} is back")
        world.lost_links.remove(link)
        world.tick_in(1, 4, 16, QUIET_S + 5)
        self.service.tick()

    def _box_restart(self):
        if self.hardware.remote.is_up:
            reboots = self.draw.random() < 0.4
            self._begin(f"the remote box {'reboots' if reboots else 'restarts'}")
            self.service.tick()
            self._stop_box(reboots)
            self.world.tick_in(11)
            yield (down_s := 40 * reboots + self._span_s(5, 10 * MINUTE))
            self.judge.program_restarts(BOX, self.world.time - down_s)
            self.start_box()
            self.service.tick()

    def _stop_box(self, reboots):
        self.judge.sight.box_is_up = False
        self.judge.upset()
        self.hardware.remote.stop()
        if reboots:
            self.hardware.remote.reboot("a reboot")
            self.judge.rebooted(BOX)

    def _plug_trips(self):
        if not (drum := self._pick(lambda one: one.wiring.plug and self.world.is_running(one))):
            return
        self._begin("a plug switches off by itself", drum=drum)
        drum.supplied = False
        self.world.stop_run(drum, "its plug")
        self.judge.upset()
        self.service.tick()
        yield self._span_s(10 * MINUTE, 2 * HOUR)
        if drum.wiring.driver != "mains":  # There, the next start does it.
            self.world.note("somebody switches the plug on", drum)
            drum.supplied = True


def _is_truthful(drum):
    return drum.wiring.has_signal and drum.lie is None
