from zoneinfo import ZoneInfo

import pytest

from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, ManualClock, parse_instant
from edge.feeds.day_ahead import DayAhead, published_until
from edge.feeds.generated import GeneratedPrices

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-15T00:00:00+01:00")


@pytest.mark.parametrize(
    ("now", "until"),
    [
        ("2025-10-25T12:59:59+02:00", "2025-10-26T00:00:00+02:00"),
        ("2025-10-25T13:00:00+02:00", "2025-10-27T00:00:00+01:00"),
        ("2026-03-29T13:00:00+02:00", "2026-03-31T00:00:00+02:00"),
    ],
)
def test_tomorrow_is_published_at_one_by_the_wall_clock(now, until):
    assert published_until(parse_instant(now), ZONE) == parse_instant(until)


@pytest.mark.parametrize("source", [GeneratedPrices(ZONE), Series.regular(T0, 5 * DAY, [1.0])])
def test_what_is_not_published_is_hidden(source):
    clock = ManualClock(T0 + 12 * HOUR)
    feed = DayAhead("replay", source, clock, ZONE)
    assert feed.fetch(T0, T0 + 3 * DAY).ends[-1] == T0 + DAY
    assert len(feed.fetch(T0 + DAY, T0 + 3 * DAY)) == 0
    clock.advance(HOUR)
    assert feed.fetch(T0, T0 + 3 * DAY).ends[-1] == T0 + 2 * DAY
