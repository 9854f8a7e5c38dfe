import json

import pytest

from edge.domain.time import DAY, HOUR, parse_instant
from edge.feeds.feed import FeedError
from edge.feeds.providers.energy_charts import EnergyCharts
from tests.feeds.server import query, serve

START = parse_instant("2026-01-15T00:00Z")


def table(minutes, prices=None, unit="EUR / MWh"):
    times = [START + 60 * minute for minute in minutes]
    return {"unix_seconds": times, "price": prices or [10] * len(times), "unit": unit}


def fetch(reply):
    with serve({"/price": reply}) as server:
        return EnergyCharts("DE-LU", server.url).fetch(START - 2000 * DAY, START + DAY)


def test_the_zone_is_spelled_the_providers_way_and_the_reply_cut_to_the_span():
    with serve({"/price": table([0, 60])}) as server:
        series = EnergyCharts("IT-NORTH", server.url).fetch(START + 5, START + 900)
    assert query(server.requests[0]) == {"bzn": "IT-North", "start": str(START), "end": str(START + HOUR)}
    assert list(series) == [(START, START + HOUR, 0.01)]


@pytest.mark.parametrize(
    ("starts", "ends"),
    [
        ([0, 60, 180], [60, 120, 240]),
        ([0, 60, 75], [60, 75, 90]),
        ([0, 15, 60, 120], [15, 30, 75, 135]),
        ([0], [15]),
    ],
)
def test_each_price_lasts_its_hour_or_quarter_and_never_fills_a_gap(starts, ends):
    assert list((fetch(table(starts)).ends - START) / 60) == ends


def test_negative_prices_and_spikes_pass_and_a_null_is_a_gap():
    assert list(fetch(table([0, 15, 30], [-500, None, 4000])).values) == [-0.5, 4]


@pytest.mark.parametrize("reply", [(404, "no content"), table([], unit="No Unit")])
def test_no_data_yet_is_empty(reply):
    assert len(fetch(reply)) == 0


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        *((table([0], unit=unit), "EUR/MWh") for unit in ("No Unit", "SEK / MWh", "EUR / kWh")),
        *((table([0], [price]), "cannot be right") for price in (1e6, float("nan"))),
        (table([0, 15], [1]), "form"),
        (table([0, 0]), "overlap"),
        (table([7]), "times"),
        (table([0]) | {"unix_seconds": [START * 1000]}, "times"),
    ],
)
def test_a_wrong_reply_is_refused_with_its_cause(reply, cause):
    with pytest.raises(FeedError, match=cause):
        fetch(reply)


def test_recorded_prices_are_read_and_co2_is_not_taken_for_them(shared):
    folder = shared / "data/api/energy-charts"
    body = (folder / "price_DE-LU.json").read_bytes()
    rows = zip(json.loads(body)["unix_seconds"], json.loads(body)["price"], strict=True)
    assert list(fetch(body)) == [(time, time + HOUR, price / 1000) for time, price in rows]
    for name in ("co2eq_ch.json", "co2eq_de.json"):
        with pytest.raises(FeedError, match="form"):
            fetch((folder / name).read_bytes())
