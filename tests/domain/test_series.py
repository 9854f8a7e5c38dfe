import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.series import Point, Series

SECONDS = np.arange(-5, 120)


@st.composite
def series(draw):
    points, time = [], 0
    for gap, length, value in draw(st.lists(st.tuples(*[st.integers(n, 6) for n in (0, 1, -6)]), max_size=8)):
        points.append(Point(time + gap, time + gap + length, value))
        time += gap + length
    return Series.of(points)


@given(series(), st.lists(st.integers(-5, 119), min_size=2, unique=True))
def test_totals_are_the_sum_over_each_second(some, edges):
    edges = np.array(sorted(edges))
    by_second = np.nan_to_num(some.at(SECONDS))
    assert np.allclose(some.totals(edges) * 3600, np.add.reduceat(by_second, edges + 5)[:-1])


@given(series(), series())
def test_newer_values_win_and_untouched_ones_stay(old, new):
    merged = old.updated(new)
    untouched = [point for point in old if not len(new.between(point.start, point.end))]
    assert list(merged) == sorted([*new, *untouched])
