"""People who come with laundry. They see the drums and the screen, and nothing else."""

from itertools import count

from edge.control.commands import Book, Cancel, Change, Confirm, Load, Request, SetFlats, Start, Wish
from edge.control.jobs.offers import jobs_of, require_short_wait
from edge.control.state import steps_from
from edge.domain.errors import Refused
from edge.domain.job import OPEN, Reason, State
from edge.domain.time import HOUR, MINUTE, SLOT, iso, local
from tests.faults.simulation import world as things
from tests.faults.simulation.world import PROGRAMS
from tests.rig import ZONE

_WAYS = {"wish": 10, "now": 2, "button": 3, "panel": 1, "booking": 2}


def arrivals(world, service, judge, unruly):
    """`unruly` scales all that people do against the plan."""
    per_day = world.draw.uniform(3, 12)
    for number in count(1):
        yield world.draw.expovariate(per_day / (16 * HOUR))
        if local(world.time, ZONE).hour < 6:
            yield 6 * HOUR
        world.tell(Resident(f"flat-{number}", world, service, judge, unruly).visit())


class Resident:
    def __init__(self, name, world, service, judge, unruly):
        self.name, self.world, self.service, self.judge, self.unruly = name, world, service, judge, unruly
        self.draw, self.promised_at = world.draw, 0

    def visit(self):
        draw = self.draw
        way = draw.choices(list(_WAYS), list(_WAYS.values()))[0]
        way = way if way in ("wish", "booking") or draw.random() < self.unruly else "wish"
        if way == "booking":
            yield from self._book()
            return
        kind = "dryer" if draw.random() < 0.15 else "washer"
        if not (free := [d for d in self.world.drums.values() if d.kind == kind and self._is_free(d)]):
            return
        drum = draw.choice(free)
        by_screen = way in ("wish", "now")
        self._fill(drum, draw.choice(["wash", "quick"]) if by_screen and kind == "washer" else None)
        yield draw.choice([5, 60, 20 * MINUTE])  # A full drum that the controller has not heard of.
        job = None
        if by_screen and self._look():
            job = yield from self._wish(drum, timed=way == "wish")
            if not job and draw.random() >= self.unruly and not self.judge.has_word(drum):
                self._empty(drum)
                return
        yield from self._see_through(drum, job, at_panel=way == "panel")
        yield from self._dry()

    def _wish(self, drum, timed):
        draw, screen, program = self.draw, self.service.screen, drum.load.program
        drying = drum.kind == "washer" and draw.random() < 0.5
        then_s = self._drying_s() if drying else 0
        run_s = screen.site.program(program).duration_s
        slack_s = draw.randrange(draw.choice([10 * MINUTE, HOUR, 5 * HOUR, 14 * HOUR, 30 * HOUR]))
        deadline = screen.now + run_s + then_s + slack_s
        wish = Wish(
            machine=drum.name,
            program=program,
            deadline=iso(deadline, ZONE) if timed else None,
            then=[{"machine": draw.choice(["dryer", "dryer-1"]), "program": "dry"}] if drying else [],
        )
        busy = self.judge.is_busy(drum)
        if timed and not self._is_short_enough(jobs_of(screen, wish), deadline):
            deadline -= slack_s - draw.randrange(HOUR)
            wish = wish.model_copy(update={"deadline": deadline})
        until = f"by {self.world.shown(deadline)}" if timed else "now"
        what = f"asks for {program}{' and drying' * drying} {until}"
        job = yield from self._vouch(drum, Request(wish, "screen", self.name), what, at_once=not timed)
        if job:
            self.judge.wish_accepted(drum)
            if timed and job.state is State.WAITING:
                self.judge.promised(drum, deadline, job.profile.duration_s, then_s, busy)
                self.promised_at = self.world.time
        return job

    def _book(self):
        draw = self.draw
        if not self._look() or not self._send(SetFlats({self.name: self.name}), None):
            return
        start = (self.service.screen.now // HOUR + draw.randint(1, 30)) * HOUR
        book = Book(self.name, start, draw.choice(["wash", "quick"]), draw.choice(["dry", None]))
        if not (job := self._send(book, f"books {self.world.shown(start)}")):
            return
        yield start - self.judge.now + self._lateness_s()
        if self._lapses(0.2):
            self.world.counts["no-shows"] += 1
        elif drum := (yield from self._load(job)):
            yield from self._see_through(drum, job)
            yield from self._dry()

    def _dry(self):
        screen = self.service.screen
        steps = [job for job in screen.owned_by(self.name) if job.state is State.RESERVED] if screen else []
        if not steps:
            return
        if self._lapses(0.15):
            self.world.counts["no-shows"] += 1
            return
        while (job := self._find(steps[0])) and job.state is State.RESERVED:
            wait_s = (job.planned_start or 0) - self.judge.now
            if wait_s <= 2 * SLOT:
                break
            yield min(wait_s - SLOT, 2 * SLOT)
        yield self._lateness_s()
        if drum := (yield from self._load(steps[0])):
            yield from self._see_through(drum, steps[0])

    def _load(self, reserved):
        """Fills the machine that the screen names, and says so."""
        for _ in range(12):
            job = self._look() and self._find(reserved)
            if job and job.state is State.RESERVED and self._is_free(drum := self.world.drums[job.machine]):
                self._fill(drum, job.program)
                if self._lapses(0.2):
                    self._by_hand(drum)
                    return drum
                if loaded := (yield from self._vouch(drum, Load(job.id), f"has loaded job {job.id}")):
                    self.judge.wish_accepted(drum)
                    self.judge.drying_loaded(drum, loaded, self.promised_at)
                    if loaded.state is State.WAITING:
                        self.judge.promised(
                            drum, loaded.deadline, loaded.profile.duration_s, made_at=self.promised_at
                        )
                if self.judge.has_word(drum) or self.world.is_running(drum) or loaded:
                    return drum
                self._empty(drum)
            self.judge.upset()
            yield SLOT
        return None

    def _see_through(self, drum, job, at_panel=False):
        """Looks in now and then, does what the screen asks, and in the end takes the laundry out."""
        draw, world, load = self.draw, self.world, drum.load
        whim_at = world.time + draw.randrange(3 * HOUR) if draw.random() < 0.3 else None
        while not load.has_run:
            shown = job and self._find(job)
            if world.is_running(drum):  # A button's fault has started it.
                break
            if shown and shown.state is State.WAITING:
                if whim_at and world.time >= whim_at and self._look():
                    whim_at = None
                    if (yield from self._follow_whim(drum, shown)):
                        return
            elif shown and shown.reason is Reason.PRESS_START:
                self._start_at_panel(drum)
                if world.is_running(drum) and self._look():
                    self._confirm(drum, job)
            elif shown and (shown.state is State.FAILED or shown.reason) and draw.random() < 0.5:
                if self._look():
                    yield from self._vouch(drum, Start(job.id), "tries again", at_once=True)
            elif not job or self.service.is_up or self._lapses(0.1):
                self._by_hand(drum, at_panel)
            yield 3
            if not load.has_run:
                yield SLOT - self.judge.now % SLOT + 20 + self._lateness_s()
        yield from self._while_running(drum, job)
        if drum.run.stopped_by and draw.random() < 0.5:
            world.note(f"{self.name} finds it wet", drum)
            load.has_run = False
            yield from self._see_through(drum, job)
        else:
            self._empty(drum)

    def _while_running(self, drum, job):
        world, shown = self.world, job and self._find(job)
        if shown and shown.reason is Reason.UNSURE and world.is_running(drum) and self._look():
            self._confirm(drum, job)
        if self._lapses(0.1):
            yield self.draw.choice([1, 4, 60, 15 * MINUTE])
            if world.is_running(drum) and drum.wiring.driver != "advise" and self.service.is_up:
                world.note(f"{self.name} presses the button of a running machine", drum)
                self.judge.pokes(drum)
                self.service.press(drum)
                yield 2
                self.judge.poked(drum)
        while world.is_running(drum):
            yield drum.run.ends_at - world.time + 45 + self._lateness_s()

    def _follow_whim(self, drum, job):
        """Whether they have left with their laundry."""
        whim = self.draw.choice(["cancel", "change", "change", "start", "button", "panel"])
        if (job := self._find(job)).state is not State.WAITING:
            return False
        if whim == "cancel":
            self._send(Cancel(job.id), "cancels", drum)
            yield from self._await_screen()
            if (job := self._find(job)) and job.state is State.CANCELLED and not self.world.is_running(drum):
                self.judge.cancelled(drum)
                self._empty(drum)
                return True
        elif whim == "change":
            steps = steps_from(job, self.service.screen.jobs)
            deadline = steps[-1].deadline + self.draw.randrange(-3 * HOUR, 3 * HOUR)
            if deadline < steps[-1].deadline or self._is_short_enough(steps, deadline):
                self._send(Change(job.id, deadline), f"changes it to {self.world.shown(deadline)}", drum)
                yield from self._await_screen()
                if (
                    (job := self._find(job))
                    and job.state is State.WAITING
                    and job.deadline != steps[0].deadline
                ):
                    then_s = sum(step.min_gap_s + step.profile.duration_s for step in steps[1:])
                    self.judge.promised(drum, deadline, job.profile.duration_s, then_s)
        elif self.draw.random() >= self.unruly:
            pass
        elif whim == "start":
            yield from self._vouch(drum, Start(job.id), "starts it now", at_once=True)
        else:
            self._by_hand(drum, at_panel=whim == "panel")
        return False

    def _confirm(self, drum, job):
        self.judge.confirms(drum)
        self._send(Confirm(job.id), "confirms", drum)

    def _by_hand(self, drum, at_panel=False):
        world, driver = self.world, drum.wiring.driver
        if not world.has_power:
            return
        has_button = self.judge.sight.can_start(drum, by_button=True) and drum.button == "sound"
        if driver == "mains" and (drum.supplied or not has_button):
            drum.supplied = True  # By the plug's own button.
            self._start_at_panel(drum)
        elif driver == "advise" or (driver != "hold-to-end" and (at_panel or not has_button or drum.lie)):
            self._start_at_panel(drum)
        elif (self._look() or drum.wiring.box) and not world.is_running(drum):
            world.note(f"{self.name} presses the button", drum)
            world.counts["presses"] += 1
            self.judge.said_loaded(drum, self.judge.has_word(drum))
            self.judge.asks_for_start(drum, by_button=True)
            self.service.press(drum)
            if self.draw.random() < 0.2:
                world.tell(self._bounce(drum))

    def _bounce(self, drum):
        self.world.counts["fault: bouncing button"] += 1
        for gap_s in (0, 1, 1, 3):
            yield gap_s
            if not self.service.is_up:
                return
            self.world.note("the button bounces", drum)
            self.service.press(drum)

    def _start_at_panel(self, drum):
        if self.world.has_power:
            self.world.note(f"{self.name} uses the panel", drum)
            self.world.counts["starts at a panel"] += 1
            self.judge.uses_panel(drum)
            self.world.begin_run(drum)
            self.service.tick()
            self.world.tick_in(2 * MINUTE + 1, 6 * MINUTE)

    def _vouch(self, drum, command, what, at_once=False):
        """Says that the drum is loaded. If the service dies over it, the word may have got through."""
        had_word = self.judge.has_word(drum)
        self.judge.said_loaded(drum)
        if at_once:
            self.judge.asks_for_start(drum, by_button=False)
        job = self._send(command, what, drum)
        if job is None and self.service.is_up:
            self.judge.start_refused(drum)
            self.judge.said_loaded(drum, had_word and self.judge.has_word(drum))
        elif job is None:
            yield from self._await_screen()
            own = [job for job in self.service.screen.owned_by(self.name) if job.machine == drum.name]
            job = next((job for job in own if job.state in OPEN and job.state is not State.RESERVED), None)
            if job is None:
                self.judge.said_loaded(drum, had_word and self.judge.has_word(drum))
        return job

    def _send(self, command, what, drum=None):
        """The job, or True for a command that has none, or None if it was refused or not answered."""
        if not self.service.is_up:
            return None
        if what:
            self.world.note(f"{self.name} {what}", drum)
            self.world.counts[f"commands: {type(command).__name__}"] += 1
        if (reply := self.service.send(command)) is None:
            return None
        if refusal := reply.exception():
            self.world.note(f"  refused: {refusal}", drum)
            self.world.counts["commands refused"] += 1
            return None
        if self.service.is_up:
            self.judge.outcomes.check_marks(self.service.screen, self.service.market.given)
        return reply.result() or True

    def _is_short_enough(self, steps, deadline):
        """The screen and the phone ask this before they send a time."""
        try:
            require_short_wait(self.service.screen, steps, deadline)
        except Refused:
            return False
        return True

    def _look(self):
        """Whether the screen is lit. It then shows this very second."""
        self.service.tick()
        return self.service.is_up

    def _await_screen(self):
        while not self.service.is_up:
            yield 30

    def _find(self, job):
        """A restored database may have given the id to a neighbour."""
        found = self.service.screen and self.service.screen.job(job.id)
        return found if found and found.owner == self.name else None

    def _is_free(self, drum):
        return drum.load is None and not self.world.is_running(drum)

    def _fill(self, drum, program):
        program = program or drum.usual_program
        run_s = PROGRAMS[program].duration_s - self.draw.choice([0, self.draw.randrange(5 * MINUTE)])
        if self._lapses(0.15):
            self.world.counts["overruns"] += 1
            run_s += self.draw.randrange(45 * MINUTE)
        drum.load = things.Load(self.name, program, run_s)
        self.world.note(f"{self.name} fills it", drum)

    def _empty(self, drum):
        drum.load = None
        self.world.note(f"{self.name} empties it", drum)

    def _drying_s(self):
        site = self.service.screen.site
        return site.rules.carry_minutes * MINUTE + site.program("dry").duration_s

    def _lateness_s(self):
        return self.draw.randrange(80 * MINUTE) if self._lapses(0.3) else 0

    def _lapses(self, chance):
        """Whether they do something against the plan just now."""
        if lapses := self.draw.random() < chance * self.unruly:
            self.judge.upset()
        return lapses
