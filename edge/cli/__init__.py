"""The `laundry` command. Each subcommand imports what it needs when it runs, so that all start quickly."""

import os


def main() -> None:
    # The arrays are small: BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from edge.cli.commands import laundry

    laundry()
