"""Why a job has the start that it has, in a sentence for the caretaker."""

from collections.abc import Sequence

from edge.control.snapshot import Snapshot
from edge.domain.job import UNDER_WAY, Event, Job, Reason
from edge.domain.ledger import Entry
from edge.domain.program import mean_kw
from edge.domain.time import SLOT, Grid, spoken


def why(job: Job, snapshot: Snapshot) -> str:
    plan, site, now = snapshot.plan, snapshot.site, snapshot.now
    if broken := [one.why for one in (plan.violations if plan else ()) if job.id in one.jobs]:
        return f"{broken[0]}."
    if job.timer_s:
        return "The machine's own timer starts it."
    if job.machine in site.attended and job.is_fixed:
        return "Its owner was told to press start then."
    if job.load_at and (job.planned_start or 0) <= job.load_at + SLOT:
        return f"It starts when its owner moves the laundry to it, at {spoken(job.load_at, now, site.zone)}."
    leaders = [leader for name in job.after if (leader := snapshot.job(name))]
    soonest = max(
        [now, job.load_at or job.earliest, *((one.expected_end or now) + job.min_gap_s for one in leaders)]
    )
    if job.planned_start is None or job.planned_start <= soonest + SLOT:
        return "It starts as soon as it can" + (" after the step before it." if leaders else ".")
    grid = Grid(soonest // SLOT * SLOT, (job.planned_start + job.profile.duration_s - soonest) // SLOT + 2)
    rates = snapshot.situation.rates(grid)
    early, planned = (
        rates.bill(mean_kw(job.profile.load_kw(at), grid)) for at in (soonest, job.planned_start)
    )
    gains = []
    if (money := early.energy_cost - planned.energy_cost) >= 0.005:
        gains.append(f"its energy costs {money:.2f} {site.currency} less")
    if (
        site.preferences.objective != "cost"
        and (grams := 1000 * (early.emission_kg - planned.emission_kg)) >= 1
    ):
        gains.append(f"it emits {grams:.0f} g less CO2")
    sooner = spoken(soonest, now, site.zone)
    if gains:
        return f"Against a start at {sooner}, {' and '.join(gains)}."
    return (
        f"It gains little itself over {sooner}. It waits for the peak, a limit, the machine or its next step."
    )


def why_then(job: Job, events: Sequence[Event], entry: Entry | None, snapshot: Snapshot) -> str:
    """Explains the start of a job that has started. `entry` is None until the job has finished."""
    starts = [event.detail for event in events if event.job == job.id and event.kind in UNDER_WAY]
    if starts and starts[0] not in ("the plan", Reason.PRESS_START):
        by_hand = {"the button": "with its button", "its own signal": "on its own panel"}
        return f"A person started it {by_hand.get(starts[0], 'with “Start now”')}."
    if entry is None:
        return "The plan started it. What that saved is known when it is done."
    if entry.at_once_start + SLOT >= (job.started_at or 0):
        return "The plan started it as soon as it could."
    sooner, money = (
        spoken(entry.at_once_start, snapshot.now, snapshot.site.zone),
        entry.at_once_cost - entry.cost,
    )
    outcome = f"{abs(money):.2f} {snapshot.site.currency} {'less' if money >= 0 else 'more'}"
    return f"The plan started it. Against a start at {sooner}, its energy cost {outcome}."
