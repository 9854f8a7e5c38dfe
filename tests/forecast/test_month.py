from dataclasses import replace

import pytest

from edge.domain.time import DAY, HOUR, Grid
from edge.forecast.arrivals import Arrivals
from edge.forecast.month import defended_kw
from tests.rig import at, reserved


def test_the_level_falls_back_as_the_month_runs_out():
    early, late = defended_kw([4, 9], 0.9, [], 3), defended_kw([9, 8, 7] + [4] * 26, 0.02, [], 3)
    assert 8 < early <= 9
    assert late <= 7


def test_a_new_month_begins_a_little_below_the_last():
    assert 0.8 * 7 < defended_kw([], 1.0, [9, 8, 7] + [4] * 27, 3) < 7
    assert defended_kw([], 1.0, [9, 8, 7], 3) == 0


def test_only_jobs_that_were_asked_for_later_in_the_day_are_expected():
    now, wash = at("2026-01-15 17:00"), reserved("w", "2026-01-15 23:00")
    times = [(now - 2 * DAY - HOUR, now - 2 * DAY + HOUR), (now - DAY + HOUR, now - DAY + 2 * HOUR)]
    arrivals = Arrivals.of([replace(wash, created_at=made, started_at=began) for made, began in times])
    assert arrivals.expected_kw(now, Grid(now, 4, HOUR)) == pytest.approx([0, 0, 0.5, 0])
