"""Rule 7, say what is known: what the screen says of each job, against what became of its laundry."""

from dataclasses import dataclass

from edge.domain.job import OPEN, PLANNED, UNDER_WAY, Job, Reason, State
from edge.domain.time import HOUR, MINUTE, SLOT
from tests.faults.simulation.excuses import Broken, Excuse, excuse
from tests.faults.simulation.sight import LONGEST_SOAK_S
from tests.faults.simulation.world import PAUSE_S, PROGRAMS

_SLACK_S = 2 * MINUTE


@dataclass
class _Story:
    """One job as it was last shown. `since` is when it was last seen not to be under way."""

    job: Job
    since: int
    running_at: int | None = None


class Outcomes:
    def __init__(self, world, sight):
        self._world, self._sight, self._stories = world, sight, {}
        self._runs = {drum: [] for drum in world.drums.values()}
        self._ticked_at = world.time
        self._may_be_lost = False

    def run_began(self, drum):
        self._runs[drum] = [*self._runs[drum][-5:], drum.run]

    def records_lost(self):
        """The next screen may show an older state of the room."""
        self._may_be_lost = True

    def ticked(self, screen):
        world = self._world
        unseen = {key for key, story in self._stories.items() if story.job.state in OPEN}
        for job in screen.jobs:
            key, drum = (job.id, job.created_at), world.drums[job.machine]
            known = self._stories.get(key)
            unseen.discard(key)
            story = self._stories[key] = known or _Story(job, self._ticked_at)
            is_news = not known or (job.state, job.reason) != (known.job.state, known.job.reason)
            if is_news and (known or not self._may_be_lost):
                self._check_news(drum, story, job, screen)
            if job.state is State.RUNNING:
                story.running_at = story.running_at or world.time
                self._check_running(drum, story, job, screen)
            else:
                story.running_at = None
            story.job = job
            if job.state not in UNDER_WAY:
                story.since = world.time
        for key in sorted(unseen):
            self._lost(self._stories.pop(key).job)
        self._ticked_at, self._may_be_lost = world.time, False

    def check_marks(self, screen, priced_hours):
        notices = {notice.code for notice in screen.notices}
        if "generated" not in notices:
            raise Broken(7, "generated prices are not marked")
        for job in screen.jobs:
            guessed = (
                job.state in PLANNED and job.planned_start and job.planned_start // HOUR not in priced_hours
            )
            self._world.counts["plans on estimated prices"] += bool(guessed)
            if guessed and "estimated" not in notices:
                raise Broken(7, "a plan on estimated prices is not marked", self._world.drums[job.machine])

    def _check_news(self, drum, story, job, screen):
        world = self._world
        # A run that nobody announced is shown some time after it began.
        runs = [run for run in self._runs[drum] if run.ends_at >= story.since]
        if job.state is State.FINISHED:
            world.counts["told: done"] += 1
            self._check_done(drum, story, job, runs)
        elif job.state is State.FAILED:
            world.counts[f"told: {job.reason}"] += 1
            self._check_failure(drum, story, job, runs)
        elif job.reason is Reason.RESTORED and story.job.state in OPEN:
            self._lost(job)
        elif job.reason is Reason.NEVER_LOADED and story.job.holds_slot and world.time < job.earliest:
            if screen.now < job.earliest:
                raise Broken(5, "a booking is cancelled before its time", drum)
            excuse(world, 5, Excuse.WRONG_CLOCK, drum)

    def _check_done(self, drum, story, job, runs):
        world = self._world
        if any(run.ends_at <= world.time and not run.stopped_by for run in runs):
            return
        # A machine that stops and is started again looks like one that soaks.
        ran_s = min(runs[-1].ends_at, world.time) - runs[0].began_at if runs else 0
        stopped_by = runs[-1].stopped_by if runs else None
        if self._sight.shows_run(drum) and len(runs) == 1 and drum.run.began_at < world.time - _SLACK_S:
            raise Broken(7, "a load is called done while its machine says that it runs", drum)
        # The controller has lost its own power too, or has heard the plug switch off.
        is_known = stopped_by in ("a power cut", "its plug")
        is_unseen = not drum.wiring.is_sensed and not is_known
        is_late = ran_s >= _least_s(drum, job, story) - _SLACK_S
        if is_unseen or is_late or self._sight.falsely_on_since(drum, story.since):
            excuse(world, 7, Excuse.UNSEEN_END, drum)
        else:
            raise Broken(7, f"a load is called done that ran for {ran_s // MINUTE} min", drum)

    def _check_failure(self, drum, story, job, runs):
        """A false alarm costs trust too."""
        if job.reason in (Reason.STOPPED_EARLY, Reason.INTERRUPTED) and len(runs) == 1:
            run, time = runs[0], self._world.time
            is_whole = not run.stopped_by and run.ends_at - run.began_at >= 0.8 * story.job.profile.duration_s
            if is_whole and self._sight.watched_s(drum) > time - run.began_at + LONGEST_SOAK_S:
                raise Broken(7, f"a whole run in plain sight is called {job.reason}", drum)

    def _check_running(self, drum, story, job, screen):
        time, watched_s = self._world.time, self._sight.watched_s(drum)
        patience_s = PAUSE_S if drum.wiring.has_signal else LONGEST_SOAK_S + SLOT
        # Until the program's time is up, no power may be a soak.
        since = story.running_at + (0 if drum.wiring.has_signal else job.profile.duration_s)
        if min(watched_s, time - drum.run.ends_at, time - since) > patience_s + _SLACK_S:
            raise Broken(7, "a machine has stopped, and is still shown as running", drum)
        longest_s = max(job.profile.duration_s, screen.site.program(drum.usual_program).duration_s)
        is_overdue = time - story.running_at > 1.5 * longest_s + 30 * MINUTE + _SLACK_S
        says_so = drum.wiring.has_signal and self._world.signal(drum)
        is_heard = says_so and self._sight.out_at(drum.links) < story.running_at
        if is_overdue and is_heard and job.reason is not Reason.TOO_LONG:
            raise Broken(7, "a run has gone on far too long, and nobody is told", drum)

    def _lost(self, job):
        drum = self._world.drums[job.machine]
        if not self._may_be_lost:
            raise Broken(5, f"job {job.id} is lost", drum)
        excuse(self._world, 5, Excuse.ALL_RECORDS_LOST, drum)


def _least_s(drum, job, story):
    """Under this, a run has stopped early. With no word on the program, it may be the shortest."""
    usual_s = min(story.job.profile.duration_s, PROGRAMS[job.program].duration_s)
    if drum.kind == "dryer":
        return usual_s / 2
    return (PROGRAMS["quick"].duration_s if job.origin in ("button", "panel") else usual_s) * 2 / 3
