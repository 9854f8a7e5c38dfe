"""Why a waiting job has the start that it has, in a sentence for the caretaker."""

from edge.control.snapshot import Snapshot
from edge.domain.job import Job
from edge.domain.program import mean_kw
from edge.domain.time import SLOT, Grid, spoken


def why(job: Job, snapshot: Snapshot) -> str:
    plan, site, now = snapshot.plan, snapshot.site, snapshot.now
    if broken := [one.why for one in (plan.gave_way if plan else ()) if job.id in one.jobs]:
        return f"{broken[0]}."
    leaders = [leader for name in job.after if (leader := snapshot.job(name))]
    soonest = max([now, job.earliest, *((one.expected_end or now) + job.min_gap_s for one in leaders)])
    if job.planned_start is None or job.planned_start <= soonest + SLOT:
        return "It starts as soon as it can" + (" after the step before it." if leaders else ".")
    grid = Grid(soonest // SLOT * SLOT, (job.planned_start + job.profile.duration_s - soonest) // SLOT + 2)
    rates = snapshot.situation.rates(grid)
    early, planned = (rates.bill(mean_kw(job.profile.load(at), grid)) for at in (soonest, job.planned_start))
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
