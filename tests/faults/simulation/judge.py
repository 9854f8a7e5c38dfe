"""The rules of the room, judged by what people said and what the relays and drums then did."""

from dataclasses import dataclass

from edge.domain.job import Reason, State
from edge.domain.time import HOUR, MINUTE, SLOT, day_start, local
from tests.faults.simulation.excuses import Broken, Excuse, excuse
from tests.faults.simulation.outcomes import Outcomes
from tests.faults.simulation.sight import LONGEST_SOAK_S, POWER_FALLS_S, Sight
from tests.faults.simulation.world import OPEN_HOURS, PAUSE_S, PROGRAMS, QUIET_S
from tests.rig import ZONE

_ANSWER_S = 2
_DOUBLE_TAP_S = 10
_HOLD_MARGIN_S = 30 * MINUTE
_CHATTER_STARTS = 2
_CHATTER_REST_S = 2 * MINUTE
_GLITCH_S = 2 * MINUTE
_CLOCK_PATIENCE_S = HOUR
# After a hindrance, a start may wait for the next slot and then for its turn.
_CATCH_UP_S = SLOT + 90


@dataclass
class Promise:
    """`latest` is the last start that keeps it, by the time on the screen."""

    rule: int
    latest: int
    made_at: int
    run_s: int
    then_dries: bool = False


@dataclass
class Record:
    """`word` is a person's leave for one start."""

    word: bool = False
    promises: tuple[Promise, ...] = ()
    asked_at: int | None = None
    # Why the controller may not know that a word is used up.
    start_is_unseen: bool = False
    start_is_unsaved: bool = False
    start_is_ordered: bool = False
    is_waiting: bool = False
    may_be_lost: bool = False
    booted_on_bad_disk: bool = False  # Nothing then says whether a waiting load was started before.
    program: str = ""
    started_at: int = 0
    timed_from: int = 0  # After a reboot, or a death in mid-start, a run's true age is not known.
    told_s: int = 0
    run_is_known: bool = False
    may_be_confirmed: bool = False
    is_told_to_start: bool = False
    is_overruled: bool = False
    used_at: int = 0
    pressed_at: int = 0
    phantom_starts: int = 0
    phantom_at: int = 0


class Judge:
    def __init__(self, world):
        self._world, self._clock, self.sight = world, world.clock, Sight(world)
        self.outcomes = Outcomes(world, self.sight)
        self._records = {drum: Record() for drum in world.drums.values()}
        world.on_start, world.on_cut, world.on_run = self._started, self._cut, self._run_began
        self.disk_works, self.booting = True, set()
        self._is_unsaved, self._stopped_at = False, 0
        self._offset_s = 0  # The screen's time less the true time.
        self._clock_wrong_since = None
        self._boot_clock_is_wrong = False
        self._doubted_at = self._doubt_until = self._upset_at = self._up_at = self._overdue_start_at = 0

    @property
    def now(self):
        """The time that the screen shows."""
        return self._world.time + self._offset_s

    # What people do

    def has_word(self, drum):
        return self._records[drum].word

    def said_loaded(self, drum, word=True):
        record = self._records[drum]
        record.word, record.program = word, drum.load.program

    def wish_accepted(self, drum):
        self._records[drum].start_is_unseen = False

    def promised(self, drum, deadline, run_s, then_s=0, busy=False, made_at=None):
        """`then_s` is what the steps after this one need. `made_at` is for a reservation."""
        world, record = self._world, self._records[drum]
        if not record.word or world.is_running(drum):
            return
        made_at = world.time if made_at is None else made_at
        promises = [Promise(5, deadline - then_s - run_s, made_at, run_s, then_s > 0)]
        if promises[0].latest < self.now:  # Loaded too late.
            promises[0].latest = self.now + SLOT
            self.upset()
        if busy:
            latest = self._next_open(self.now, run_s + then_s) + world.site.rules.busy_delay_minutes * MINUTE
            promises.append(Promise(6, latest, world.time, run_s))
        world.counts["promises"] += 1
        world.counts["promises in a busy room"] += busy
        record.promises = tuple(promises)

    def drying_loaded(self, drum, job, promised_at):
        """With nothing unforeseen since the promise, the plan has left time for the drying too."""
        if self._is_calm_since(promised_at):
            self._world.counts["dryings loaded with nothing unforeseen"] += 1
            if self.now + job.profile.duration_s > job.deadline + _ANSWER_S:
                raise Broken(5, "the plan leaves no time for the drying", drum)

    def is_busy(self, drum):
        """By the machines that the controller has been told of."""
        alike = [other for other in self._records if other.kind == drum.kind and other is not drum]
        taken = sum(bool(self._records[other].promises) or self._known_s(other) > 0 for other in alike)
        return bool(alike) and taken >= self._world.site.rules.busy_share * len(alike)

    def cancelled(self, drum):
        record = self._records[drum]
        record.word, record.promises = False, ()

    def asks_for_start(self, drum, by_button):
        """A person at an idle machine. Its relay is to move within two seconds."""
        record = self._records[drum]
        self.upset()
        if drum.wiring.driver == "advise":
            return
        record.word = True
        if why := self._may_ignore(drum, by_button):
            self._excuse(1, why, drum)
            if why in (
                Excuse.SEEMS_TO_RUN,
                Excuse.OUT_OF_REACH,
            ):  # They have taken it out of the plan's hands.
                record.promises = ()
        else:
            record.asked_at = self._world.time
            self._world.counts["starts by hand"] += 1
        record.pressed_at = self._world.time

    def start_refused(self, drum):
        self._records[drum].asked_at = None

    def pokes(self, drum):
        """A press on a running machine. Where nothing shows the run, it has to be taken for a new try."""
        record = self._records[drum]
        record.pressed_at = self._world.time
        is_double_tap = record.started_at > self._world.time - _DOUBLE_TAP_S
        record.word |= not self.sight.shows_run(drum) and not is_double_tap

    def poked(self, drum):
        self._records[drum].word &= not self.sight.service_is_up

    def confirms(self, drum):
        self._records[drum].may_be_confirmed, self._records[drum].used_at = True, self._world.time

    def uses_panel(self, drum):
        record = self._records[drum]
        self.upset()
        if record.word and not drum.jammed and drum.supplied:
            record.word, record.start_is_unseen = False, True

    def overrules_signal(self, drum, is_overruled=True):
        self._records[drum].is_overruled = is_overruled

    def upset(self):
        """Something has happened that no plan could have foreseen."""
        self._upset_at = self._world.time

    # What goes wrong

    def chatters(self, drum):
        record, time = self._records[drum], self._world.time
        if time - record.phantom_at >= _CHATTER_REST_S:
            record.phantom_starts = 0
        record.phantom_at = record.used_at = record.pressed_at = time
        self.upset()
        if drum.lie:
            self.signal_misleads(drum)

    def signal_misleads(self, drum):
        """Its signal is on for so long, or at such a moment, that a waiting load seems to run."""
        self._drop_promises(drum, Excuse.SEEMS_TO_RUN)

    def start_ordered(self, drum):
        self._records[drum].start_is_ordered = self._records[drum].word

    def start_in_doubt(self, drum):
        self._drop_promises(drum, Excuse.START_IN_DOUBT)

    def rebooted(self, box):
        """That Pi has lost its memory. `box` is None for the controller's."""
        self.booting.add(box)
        for drum, record in self._records.items():
            if drum.wiring.box == box:
                record.phantom_starts, record.is_overruled = 0, False
            if box is None:
                record.run_is_known = record.is_overruled = False
                record.start_is_unseen |= record.start_is_unsaved
                if record.start_is_ordered:
                    self.start_in_doubt(drum)
            elif drum.wiring.box == box:
                record.start_is_unseen |= record.is_waiting and not record.word
        if box is None and self._is_unsaved:
            self.records_lost()

    def disk_damaged(self):
        self._is_unsaved = True
        if None in self.booting:
            self.records_lost()

    def records_lost(self):
        """The controller is back at an older state of the room, where a load may wait that is gone."""
        self.outcomes.records_lost()
        self.upset()
        for record in self._records.values():
            record.start_is_unseen = record.may_be_confirmed = record.may_be_lost = True

    def clock_set(self):
        is_wrong = self._clock.error_s != 0
        self._clock_wrong_since = (self._clock_wrong_since or self._world.time) if is_wrong else None
        self._boot_clock_is_wrong = is_wrong and (self._boot_clock_is_wrong or None in self.booting)

    def starting(self):
        self.sight.time_passed()
        self.sight.service_is_up, self._up_at = True, self._world.time
        for record in self._records.values():
            if None in self.booting or record.started_at >= self._stopped_at:
                record.timed_from = self._world.time
            if None in self.booting:
                record.booted_on_bad_disk = not self.disk_works and record.is_waiting
        self.program_restarts(None, self._stopped_at)
        self._doubt_until = self._world.time + _CLOCK_PATIENCE_S + SLOT

    def program_restarts(self, box, stopped_at):
        """A button that chattered when the program stopped has not been seen to rest."""
        for drum, record in self._records.items():
            is_its_own = box == (drum.wiring.box if drum.wiring.policy.has_relay else None)
            if is_its_own and record.phantom_at > stopped_at - _CHATTER_REST_S:
                record.phantom_at = record.pressed_at = self._world.time

    def stopped(self):
        self.sight.service_is_up, self._stopped_at = False, self._world.time
        self.upset()
        for record in self._records.values():
            record.asked_at = None

    # The verdicts

    def ticked(self, screen):
        world = self._world
        self._check_clock(screen)
        self.outcomes.ticked(screen)
        says_unsaved = any(notice.code == "disk" for notice in screen.faults)
        self._is_unsaved = not self.disk_works
        for drum, record in self._records.items():
            record.is_told_to_start = record.start_is_ordered = False
            record.start_is_unsaved &= not self.disk_works
            if (
                record.start_is_unsaved
                and not says_unsaved
                and self.sight.out_at(drum.links) < record.started_at
            ):
                raise Broken(7, "a start could not be saved, and the screen does not say so", drum)
            states = {job.state for job in screen.jobs if job.machine == drum.name}
            if record.may_be_lost and State.WAITING not in states:
                self._drop_promises(drum, Excuse.ALL_RECORDS_LOST)
            record.may_be_lost = False
            was_waiting = record.is_waiting or world.time == self._up_at
            record.is_waiting = State.WAITING in states or (State.STARTING in states and was_waiting)
        for job in screen.jobs:
            drum = world.drums[job.machine]
            record = self._records[drum]
            if job.reason is Reason.PRESS_START:  # That is all the start that such a machine can be given.
                record.promises, record.is_told_to_start = (), True
            elif job.reason is Reason.UNSURE and record.booted_on_bad_disk:
                self._drop_promises(drum, Excuse.ALL_RECORDS_LOST)
            elif job.state is State.STARTING:
                record.start_is_ordered = record.word
            elif job.state is State.RUNNING:
                self._check_shown(drum, job)

    def deadlines(self):
        """The true times at which something falls due."""
        for record in self._records.values():
            if record.asked_at is not None:
                yield record.asked_at + _ANSWER_S
            yield from (promise.latest - self._offset_s + _ANSWER_S for promise in record.promises)

    def time_passed(self):
        self.sight.time_passed()
        if self._world.lost_links or not self.sight.service_is_up:
            self.upset()
        for drum in self._records:
            if drum.lie or (self._world.is_running(drum) and self._known_s(drum) <= 0):
                self.upset()

    def check_due(self):
        time = self._world.time
        for drum, record in self._records.items():
            if record.asked_at is not None and time >= record.asked_at + _ANSWER_S:
                if self.sight.can_start(drum, by_button=False):
                    raise Broken(1, "a person asked for a start, and the relay did not move", drum)
                record.asked_at = None
            if record.promises:
                self._excuses_for_lateness(drum)

    def _check_clock(self, screen):
        time, offset_s = self._world.time, screen.now - self._world.time
        if abs(offset_s - self._offset_s) > _ANSWER_S:
            self._doubted_at = time
            has_stood = self._clock_wrong_since and time - self._clock_wrong_since >= _CLOCK_PATIENCE_S
            if abs(offset_s) > _ANSWER_S and not (has_stood or self._boot_clock_is_wrong):
                raise Broken(5, "a clock that has just jumped is believed")
        self._offset_s = offset_s
        is_doubted = not self._clock.synchronized() and any(
            notice.code == "clock" for notice in screen.faults
        )
        if is_doubted and abs(offset_s) > _ANSWER_S and time <= self._doubt_until:
            self._doubted_at = time

    def _may_ignore(self, drum, by_button):
        record, time = self._records[drum], self._world.time
        if by_button and (drum.button == "stuck" or time - record.phantom_at <= _CHATTER_REST_S):
            return Excuse.BAD_BUTTON
        if by_button and time - record.started_at <= _DOUBLE_TAP_S:
            return Excuse.DOUBLE_TAP
        if not self.sight.can_start(drum, by_button):
            return Excuse.OUT_OF_REACH
        return Excuse.SEEMS_TO_RUN if self._seems_to_run(drum) else None

    def _seems_to_run(self, drum):
        record, wiring, time = self._records[drum], drum.wiring, self._world.time
        if drum.lie and not record.is_overruled:
            return True
        still_s = time - drum.run.ends_at
        if wiring.plug and still_s < POWER_FALLS_S:
            return True
        if wiring.driver != "hold-to-end":
            return False
        if not drum.line_on:  # A relay that is not on the Pi's own pin takes a moment to be sure of.
            return bool(drum.start_links) and time - self.sight.out_at(drum.links) <= QUIET_S + 1
        if wiring.has_signal and not record.is_overruled:
            return min(still_s, self.sight.watched_s(drum)) <= QUIET_S + 1
        over_s = time - max(record.started_at, record.timed_from) - _usual_s(drum)
        if wiring.plug:  # No power may be a soak, until the program's time is up.
            return min(still_s, over_s, self.sight.watched_s(drum)) <= LONGEST_SOAK_S
        return over_s <= 0

    def _excuses_for_lateness(self, drum):
        late = [one for one in self._records[drum].promises if self.now >= one.latest + _ANSWER_S]
        excuses = [(promise.rule, self._may_wait(drum, promise)) for promise in late]
        for promise, (rule, why) in zip(late, excuses, strict=True):
            if not why:
                what = "a start is late" if rule == 5 else "a drum waits too long in a busy room"
                raise Broken(rule, f"{what}: due by {self._world.shown(promise.latest)}", drum)
        return excuses

    def _may_wait(self, drum, promise):
        world, lately = self._world, self._world.time - _CATCH_UP_S
        if self.sight.out_at(drum.start_links) >= lately:
            return Excuse.OUT_OF_REACH
        if self._doubted_at >= lately:
            return Excuse.WRONG_CLOCK
        if self.sight.falsely_on_since(drum, world.time - _GLITCH_S):
            return Excuse.SEEMS_TO_RUN
        if drum.wiring.plug and drum.run.ends_at > world.time - POWER_FALLS_S:
            return Excuse.SEEMS_TO_RUN
        if self._is_calm_since(promise.made_at):
            return None
        if any(self._next_open(time, promise.run_s) > time for time in (self.now - _CATCH_UP_S, self.now)):
            return Excuse.ROOM_CLOSES
        return Excuse.FUSE if world.site.fuse_kw and self._is_crowded(drum, promise) else None

    def _is_calm_since(self, time):
        return max(self._doubted_at, self._upset_at) < time

    def _is_crowded(self, drum, promise):
        """Whether the others that run, just ran or are due themselves leave too little of the fuse."""
        # A reservation that is next in line keeps its share for one more slot.
        lately, kw = self._world.time - _CATCH_UP_S - SLOT, 0
        for other, record in self._records.items():
            # A machine that cannot be seen can only be taken to run its usual time.
            used_at = max(record.started_at, record.used_at)
            is_seen = self.sight.watched_s(other) > self._world.time - used_at
            presumed_end = 0 if is_seen else used_at + _usual_s(other)
            just_tried = record.started_at + other.wiring.confirm_s
            ends_at = other.run.ends_at + (PAUSE_S if other.run.stopped_by else 0)  # It may only be soaking.
            ran = max(ends_at, presumed_end, just_tried) > lately
            ran |= self.sight.falsely_on_since(other, lately)
            is_awaited = other.load is not None and not other.load.has_run
            if other is drum or ran or record.promises or record.is_told_to_start or is_awaited:
                kw += _kw(other.load.program if other.load and not ran else None, other)
        if promise.then_dries:  # A wash gains nothing by haste while its drying has to wait.
            kw += max(_kw("dry", drum) - _kw(drum.load and drum.load.program, drum), 0)
        return kw > self._world.site.fuse_kw

    def _started(self, drum):
        world, record = self._world, self._records[drum]
        if drum.wiring.box in self.booting:
            raise Broken(2, "a relay closes at boot", drum)
        is_phantom = world.time <= record.phantom_at + _ANSWER_S
        record.phantom_starts += is_phantom and not record.word
        if record.word:
            if record.promises and record.asked_at is None and not is_phantom:
                self._check_fuse(drum)
                self._check_one_by_one(drum)
        elif (record.start_is_unseen and record.is_waiting) or self._is_resurrected(drum):
            if self.sight.shows_run(drum):
                raise Broken(4, "a machine is started that says that it runs", drum)
            self._excuse(4, Excuse.UNSEEN_START, drum)
            record.phantom_starts -= is_phantom
        elif is_phantom:
            if record.phantom_starts > _CHATTER_STARTS:
                raise Broken(4, "a chattering button goes on starting the machine", drum)
            self._excuse(2, Excuse.FIRST_CHATTER, drum)
        elif drum.load and drum.load.has_run:
            raise Broken(4, "a load is started a second time", drum)
        else:
            raise Broken(2, "a machine is started that nobody has said is loaded", drum)
        for rule, why in self._excuses_for_lateness(drum):
            self._excuse(rule, why, drum)
        record.word, record.promises, record.asked_at = False, (), None
        record.start_is_unseen = record.start_is_ordered = record.may_be_confirmed = False
        record.start_is_unsaved, record.booted_on_bad_disk = not self.disk_works, False
        record.told_s = PROGRAMS[record.program or drum.usual_program].duration_s
        record.started_at = world.time
        record.run_is_known = not drum.jammed and self.sight.can_start(drum, by_button=False)

    def _is_resurrected(self, drum):
        """The first tick after a restart comes before any screen."""
        return self._records[drum].start_is_unseen and self._world.time == self._up_at

    def _cut(self, drum):
        record, time = self._records[drum], self._world.time
        if self.sight.shows_run(drum):
            raise Broken(3, "a machine is cut that says that it runs", drum)
        ran_s, is_pressed = time - record.started_at, time <= record.pressed_at + _ANSWER_S
        # A program that is learnt from a plug may be a little shorter than the one that is written.
        told_s = (
            min(record.told_s, drum.run.trace[-1][0] - drum.run.began_at)
            if drum.wiring.plug
            else record.told_s
        )
        is_quiet = drum.lie is False and is_pressed
        if is_quiet or ran_s >= told_s + (0 if is_pressed else _HOLD_MARGIN_S):
            self._excuse(3, Excuse.SEEMS_IDLE, drum)
        elif record.start_is_unseen:
            self._excuse(3, Excuse.UNSEEN_START, drum)
        else:
            raise Broken(3, "a running machine is cut", drum)

    def _run_began(self, drum):
        record = self._records[drum]
        record.promises, record.used_at = (), self._world.time
        self.outcomes.run_began(drum)

    def _check_fuse(self, drum):
        """The cap is on each slot's mean, so a run in its last slot does not count."""
        others = [other for other in self._records if other is not drum and self._known_s(other) > SLOT]
        others = [other for other in others if self._records[other].started_at > self._doubted_at]
        kw = sum(_kw(self._records[one].program, one) for one in [drum, *others])
        if (fuse_kw := self._world.site.fuse_kw) and kw > fuse_kw:
            raise Broken(5, f"a planned start takes the room to {kw:.1f} kW, over the fuse", drum)

    def _check_one_by_one(self, drum):
        """A start in mid-slot, just as the service is back, is overdue unless it is a last chance."""
        time, now, record = self._world.time, self._clock.now(), self._records[drum]
        is_last_chance = now - MINUTE <= record.promises[0].latest < now + SLOT
        if time == self._up_at and now % SLOT > MINUTE and not (is_last_chance or record.start_is_ordered):
            if time == self._overdue_start_at:
                raise Broken(5, "overdue machines start together", drum)
            self._overdue_start_at = time

    def _check_shown(self, drum, job):
        could_know = drum.wiring.is_sensed or drum.wiring.driver == "advise"
        if job.confirmed and not (could_know or self._records[drum].may_be_confirmed):
            raise Broken(7, "a start is shown as confirmed, and neither a signal nor a person says so", drum)

    def _known_s(self, drum):
        """What is left of a run that the controller began, by its program."""
        record, world = self._records[drum], self._world
        known = record.run_is_known and world.is_running(drum)
        return record.started_at + record.told_s - world.time if known else 0

    def _next_open(self, time, length_s):
        if not self._world.site.rules.opening_hours:
            return time
        for day in (0, 1):
            noon = local(day_start(time, ZONE, day) + 12 * HOUR, ZONE)
            opens, closes = (int(noon.replace(hour=hour).timestamp()) for hour in OPEN_HOURS)
            if max(time, opens) + length_s + SLOT <= closes:
                break
        return max(time, opens)

    def _drop_promises(self, drum, why):
        if self._records[drum].promises:
            self._excuse(5, why, drum)
        self._records[drum].promises = ()

    def _excuse(self, rule, why, drum):
        excuse(self._world, rule, why, drum)


def _usual_s(drum):
    return PROGRAMS[drum.usual_program].duration_s


def _kw(program, drum):
    program = PROGRAMS[program or drum.usual_program]
    return program.energy_kwh * HOUR / program.duration_s
