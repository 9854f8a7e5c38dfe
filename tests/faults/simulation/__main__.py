"""python -m tests.faults.simulation --days 1000"""

import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from tests.faults.simulation.excuses import Broken
from tests.faults.simulation.run import Failure, simulate

DAYS_A_SEED = 5


@click.command()
@click.option("--days", type=click.IntRange(1), default=100, help=f"In all. Each seed takes {DAYS_A_SEED}.")
@click.option("--seed", "first", default=0, help="The first seed.")
@click.option("--lines", default=40, help="Of a failing seed's trail. Over 100, it shows every machine.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Processes that share the seeds.")
def main(days, first, lines, jobs):
    """Run rooms with random residents and faults, and hold each to the rules of the room."""
    spans = [min(DAYS_A_SEED, days - day) for day in range(0, days, DAYS_A_SEED)]
    seeds, counts, failures = range(first, first + len(spans)), Counter(), []
    with ProcessPoolExecutor(jobs) as pool:
        results = pool.map(partial(_try, lines=lines), seeds, spans)
        for done, (more, headline, story) in enumerate(results, 1):
            counts += more
            if headline:
                failures.append(headline)
                click.echo(f"\n{story}\n")
            click.echo(f"{sum(spans[:done])} of {days} days, {len(failures)} seeds failed", err=True)
    for name, count in sorted(counts.items()):
        click.echo(f"{count:9,}  {name}")
    if failures:
        raise click.ClickException("\n".join(["these seeds failed, and are not in the counts", *failures]))


def _try(seed, days, lines):
    """The counts of a seed, or else the headline and the whole story of its failure."""
    try:
        return simulate(seed, days, lines), None, None
    except Failure as failure:
        cause = failure.__cause__
        stack = [] if isinstance(cause, Broken) else traceback.format_exception(cause)
        return Counter(), failure.headline, "".join([*stack, str(failure)])


if __name__ == "__main__":
    main()
