"""Simulated residents. They see only what the screen shows, and send only the commands that it sends."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

from edge.control.command_queue import CommandQueue
from edge.control.commands import Cancel, Command, Empty, JoinQueue, LeaveQueue, Load, Next, Request, Wish
from edge.control.jobs.offers import Offer, offers
from edge.control.snapshot import Snapshot
from edge.domain.errors import Refused
from edge.domain.job import OPEN, Job, State
from edge.domain.time import MINUTE, Instant
from edge.scenario.entries import Visit

ORIGIN = "simulation"

# What a resident does next: send a command and hear its outcome, or wait until the screen shows something.
Story = Generator[Command | Callable[[Snapshot], bool], Any, None]


@dataclass
class Diary:
    """When each part of a visit happened. `moved` is when the washer was emptied."""

    loaded: Instant | None = None
    wash_start: Instant | None = None
    moved: Instant | None = None
    dry_start: Instant | None = None
    collected: Instant | None = None
    waited: bool = False


@dataclass(eq=False)
class _Resident:
    story: Story
    awaits: Any = field(default=None)  # A command's reply, or a test of the snapshot.


class Residents:
    """`washers` are those that they may use. `on_leaving` hears of each visit that is over."""

    def __init__(
        self,
        command_queue: CommandQueue,
        washers: Sequence[str],
        on_leaving: Callable[[Visit, Diary], None] = lambda visit, diary: None,
    ) -> None:
        self._command_queue, self._washers, self._on_leaving = command_queue, washers, on_leaving
        self._present: list[_Resident] = []
        self._line: deque[Visit] = deque()
        self._full: set[str] = set()  # The drums that have their laundry in them.
        self._is_screen_taken = False

    @property
    def count(self) -> int:
        return len(self._present)

    @property
    def queueing(self) -> int:
        return len(self._line)

    def arrive(self, visit: Visit) -> None:
        self._line.append(visit)
        self._present.append(_Resident(self._visit(visit), lambda _: True))

    def step(self) -> bool:
        """Lets each do what they can just now. Returns whether any awaits the loop's next tick."""
        for resident in list(self._present):
            self._advance(resident)
        return any(not callable(resident.awaits) for resident in self._present)

    def _advance(self, resident: _Resident) -> None:
        while True:
            awaits, heard = resident.awaits, None
            if not (awaits(self._screen) if callable(awaits) else awaits.done()):
                return
            if not callable(awaits):
                heard = awaits.exception() or awaits.result()
            try:
                action = resident.story.send(heard)
            except StopIteration:
                self._present.remove(resident)
                return
            resident.awaits = action if callable(action) else self._command_queue.submit(action)

    @property
    def _screen(self) -> Snapshot:
        return self._command_queue.snapshot

    def _visit(self, visit: Visit) -> Story:
        diary = Diary()
        washer = yield from self._take_washer(visit)
        diary.loaded = self._screen.now
        wash = yield from self._choose(visit, washer, diary)
        if wash:
            yield from self._see_through(wash, diary)
        else:
            self._full.discard(washer)
        self._on_leaving(visit, diary)

    def _take_washer(self, visit: Visit) -> Generator[Any, Any, str]:
        """First come, first served. Only one at a time stands at the screen."""

        def empty_washers() -> list[str]:
            return [name for name in self._washers if self._is_empty(name)]

        def is_my_turn(_: Snapshot) -> bool:
            return self._line[0] is visit and not self._is_screen_taken and bool(empty_washers())

        def must_queue() -> bool:
            return [one is visit for one in self._line].index(True) >= len(empty_washers())

        ticket = None
        if must_queue():
            ticket = yield JoinQueue(self._screen.site.machines[self._washers[0]].kind)
        yield is_my_turn
        self._line.popleft()
        self._full.add(washer := empty_washers()[0])
        self._is_screen_taken = True
        if any(one.number == getattr(ticket, "number", None) for one in self._screen.queue):
            yield LeaveQueue(ticket.number)  # type: ignore[union-attr]
        return washer

    def _choose(self, visit: Visit, washer: str, diary: Diary) -> Generator[Any, Any, Job | None]:
        then = (Next(machine="dryer", program=visit.dry),) if visit.dry else ()
        wish = at_once = Wish(machine=washer, program=visit.wash, deadline=None, then=then)
        if visit.patience_minutes:
            try:
                wish = _latest_within(offers(self._screen, at_once), visit, self._screen.now)
            except Refused:
                wish = at_once
        job = yield Request(wish, ORIGIN)
        if isinstance(job, Refused) and wish is not at_once:
            job = yield Request(wish := at_once, ORIGIN)
        self._is_screen_taken, diary.waited = False, wish is not at_once
        return job if isinstance(job, Job) else None

    def _see_through(self, wash: Job, diary: Diary) -> Story:
        drying = next(iter(self._screen.followers(wash)), None)
        told = drying.load_at if drying else wash.deadline if diary.waited else None
        wash = yield from self._await_end(wash, told)
        diary.wash_start = wash.started_at
        if drying and wash.state is State.FINISHED:
            job_id = drying.id
            yield (
                lambda screen: (
                    not (job := screen.job(job_id)) or job.state not in OPEN or self._is_empty(job.machine)
                )
            )
            drying = self._screen.job(job_id)
        else:
            drying = None
        diary.moved = self._screen.now
        if not drying or drying.state is not State.RESERVED:
            yield from self._take_out(wash)
            return
        self._full.add(drying.machine)
        self._full.discard(wash.machine)
        loaded = yield Load(drying.id, drying.machine)
        if isinstance(loaded, Job):
            drying = yield from self._await_end(loaded, loaded.deadline if diary.waited else None)
            diary.dry_start, diary.collected = drying.started_at, self._screen.now
        yield from self._take_out(drying)

    def _await_end(self, job: Job, told: Instant | None) -> Generator[Any, Any, Job]:
        """Nobody comes before the time that they were told."""

        def is_over(screen: Snapshot) -> bool:
            return screen.now >= (told or 0) and (screen.job(job.id) or job).state not in OPEN

        yield is_over
        return self._screen.job(job.id) or job

    def _take_out(self, job: Job) -> Story:
        self._full.discard(job.machine)
        if job.state is State.FAILED:
            yield Cancel(job.id)
        elif (shown := self._screen.machines[job.machine].job) and shown.id == job.id:
            yield Empty(job.machine)

    def _is_empty(self, machine: str) -> bool:
        return machine not in self._full and self._screen.machines[machine].state in ("free", "done")


def _latest_within(shown: Sequence[Offer], visit: Visit, now: Instant) -> Wish:
    soonest = now + sum(job.min_gap_s + job.profile.duration_s for job in shown[0].steps)
    latest = soonest + visit.patience_minutes * MINUTE
    return [offer for offer in shown if not offer.waits or offer.ready <= latest][-1].wish
