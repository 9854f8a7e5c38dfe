import pytest

from edge.domain.time import DAY, HOUR, parse_instant
from edge.feeds.feed import FeedError
from edge.feeds.providers.open_meteo import OpenMeteo
from tests.feeds.server import query, serve

START = parse_instant("2026-01-15T00:00Z")


def table(values, hours=(0, 1, 2), degrees="°C"):
    times = [f"2026-01-15T{hour:02}:00" for hour in hours]
    return {
        "utc_offset_seconds": 0,
        "hourly_units": {"temperature_2m": degrees, "shortwave_radiation": "W/m²"},
        "hourly": {"time": times, "temperature_2m": values, "shortwave_radiation": values},
    }


def fetch(reply, quantity="temperature", start=START, hours=2):
    with serve({"/v1/forecast": reply}) as server:
        return OpenMeteo(59.3, 18.1, quantity, server.url).fetch(start, start + hours * HOUR)


def test_the_request_reaches_back_and_ahead_to_the_hour_that_closes_the_span():
    with serve({"/v1/forecast": table([], [])}) as server:
        feed = OpenMeteo(59.3, -18.1, "radiation", server.url)
        assert len(feed.fetch(START - 7 * DAY + 5, START + 9 * DAY + 5)) == 0
    assert query(server.requests[0]) == {
        "latitude": "59.3",
        "longitude": "-18.1",
        "hourly": "shortwave_radiation",
        "timezone": "UTC",
        "start_hour": "2026-01-08T00:00",
        "end_hour": "2026-01-24T01:00",
    }


def test_a_temperature_holds_for_the_hour_that_it_begins_and_a_null_is_a_gap():
    assert list(fetch(table([-30, None, 5]))) == [(START, START + HOUR, -30)]


def test_radiation_belongs_to_the_hour_before_its_time():
    series = fetch(table([0, 100, 200]), "radiation")
    assert list(series) == [(START, START + HOUR, 100), (START + HOUR, START + 2 * HOUR, 200)]


@pytest.mark.parametrize(
    ("reply", "quantity", "cause"),
    [
        ((400, {"error": True, "reason": "Out of range"}), "temperature", "Out of range"),
        (table([1, 2, 3], degrees="°F"), "temperature", "not in °C"),
        (table([1, 2, 280]), "temperature", "280 °C"),
        (table([1, 2, float("nan")]), "temperature", "nan °C"),
        (table([1, 2, 5000]), "radiation", "5000 W/m²"),
        (table([1, 2]), "radiation", "form"),
        (table([1, 2], [0, 0]), "radiation", "overlap"),
    ],
)
def test_a_wrong_reply_is_refused_with_its_cause(reply, quantity, cause):
    with pytest.raises(FeedError, match=cause):
        fetch(reply, quantity)


@pytest.mark.parametrize(("quantity", "at_ten"), [("temperature", 4.9), ("radiation", 407.5)])
def test_the_recorded_reply_in_local_time_lands_on_the_right_hours(shared, quantity, at_ten):
    body = (shared / "data/api/open-meteo/forecast_hourly_radiation.json").read_bytes()
    series = fetch(body, quantity, parse_instant("2026-03-02T00:00+01:00"), hours=48)
    assert (len(series), series.values[10]) == (48, at_ten)
