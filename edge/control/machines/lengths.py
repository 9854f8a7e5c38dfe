"""How long a run should take, by which its outcome is judged."""

from edge.domain.job import OPEN, Job, State
from edge.domain.site import Site
from edge.domain.time import MINUTE
from firmware_bridge.box import RunLength

# The origins of a job that nobody announced, so that its program is only a guess.
BUTTON, PANEL = "button", "panel"

_LEAST_SHARE = 2 / 3
# A dryer with a moisture sensor ends a light load much sooner.
_LEAST_SHARE_DRYING = 1 / 2
_MOST_FACTOR = 1.5
_MOST_EXTRA_S = 30 * MINUTE


def run_length(site: Site, machine: str, job: Job | None) -> RunLength:
    """Of the job in the drum, or else of a load that nobody has announced."""
    known = site.machines[machine]
    job = job if job and job.state in OPEN else None
    is_guess = job is None or job.origin in (BUTTON, PANEL)
    usual_s = (job.profile if job else site.programs[known.programs[0]]).duration_s
    possible_s = [usual_s, *(site.programs[name].duration_s for name in known.programs if is_guess)]
    shortest_s, longest_s = min(possible_s), max(possible_s)
    if job and job.reported_end and job.started_at and job.state is State.RUNNING:
        # The machine knows which program was chosen on its panel, and that may be a far longer one.
        shortest_s = usual_s = max(job.reported_end - job.started_at, MINUTE)
        longest_s = max(longest_s, usual_s)
    share = _LEAST_SHARE_DRYING if "dryer" in known.kind else _LEAST_SHARE
    return RunLength(share * shortest_s, usual_s, _MOST_FACTOR * longest_s + _MOST_EXTRA_S, is_guess)
