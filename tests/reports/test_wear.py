from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from edge.domain.ledger import Run
from edge.reports.wear import Growth, read_wear
from edge.store.store import Changes, Store
from tests.rig import reserved, site

ROOM = site(("washer-1", "washer-2"))


def wear(runs):
    """Each run is a machine, its minutes and its kW."""
    changes = Changes()
    for number, (machine, minutes, kw) in enumerate(runs):
        changes.jobs[str(number)] = replace(reserved(str(number), "2026-01-15"), machine=machine)
        changes.runs.append(Run(str(number), "wash", "first", (kw,) * minutes))
    with closing(Store(None)) as store:
        store.commit(changes)
        store.forget_traces(0, 0)
        return read_wear(store, ROOM)


@pytest.mark.parametrize(
    ("recent", "expected"),
    [
        ((80, 0.75), [Growth("washer-1", "wash", "minutes", 60, 80)]),
        ((60, 1.5), [Growth("washer-1", "wash", "kwh", 1, 1.5)]),
        ((66, 1), []),
    ],
)
def test_a_machine_is_set_against_its_own_past_however_busy_its_neighbour_is(recent, expected):
    found = wear([("washer-1", 60, 1)] * 12 + [("washer-1", *recent)] * 8 + [("washer-2", 90, 2)] * 100)
    assert (found.growths, len(found.compared)) == (expected, 2)


def test_a_few_runs_prove_nothing():
    assert wear([("washer-1", 60, 1)] * 11 + [("washer-1", 90, 1)] * 8).compared == set()
    assert wear([("washer-1", 60, 1)] * 20 + [("washer-1", 120, 1)] * 3).growths == []


def test_loads_that_merely_differ_are_no_wear():
    random = np.random.default_rng(1)
    for _ in range(20):
        assert wear([("washer-1", int(one), 1) for one in random.uniform(40, 80, 40)]).growths == []
