"""The bill against sums done by hand."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.domain.bill import Rates
from edge.domain.series import Series
from edge.domain.tariff import Tariff
from edge.domain.time import HOUR, Grid, parse_instant

ZONE = ZoneInfo("Europe/Stockholm")
MONDAY = "2026-01-12T00:00:00+01:00"


def bill(tariff, kw_by_hour, start=MONDAY, spot=0.0, hours=96, metered=()):
    begin = parse_instant(start)
    kw = np.zeros(hours)
    kw[list(kw_by_hour)] = list(kw_by_hour.values())
    before = Series.regular(begin - len(metered) * 900, 900, metered)
    prices = Series.regular(begin, HOUR, [spot] * hours)
    rates = Rates.lay(
        Tariff.model_validate(tariff), Grid(begin, hours * 4, 900), ZONE, prices, metered=before
    )
    return rates.bill(np.repeat(kw, 4))


def peak(**rule):
    return {"peaks": [{"period": "month", "fee_per_kw": 1} | rule]}


def test_fees_and_tax_bear_vat_and_export_earns_the_spot_price():
    tariff = {"energy_fee": 0.2, "energy_tax": 0.4, "vat": 0.25, "fixed_fee_per_year": 365}
    got = bill(tariff, {1: 2, 2: -3}, spot=1.0)
    assert (got.cost, got.fixed_cost, got.energy_kwh) == pytest.approx((2 * 1.6 * 1.25 - 3, 5, 2))


@pytest.mark.parametrize(("hour", "fee"), [(24, 0.3), (25, 0.1), (29, 0.2), (30, 0.3)])
def test_a_band_across_midnight_is_priced_on_both_sides(hour, fee):
    tariff = {"energy_fee": 0.1, "energy_bands": [{"hours": ["05:30", "01:00"], "fee": 0.3}]}
    assert bill(tariff, {hour: 1}).cost == pytest.approx(fee)


def test_a_band_keeps_its_decimals_when_there_is_no_other_fee():
    assert bill({"energy_bands": [{"hours": [6, 22], "fee": 0.3}]}, {12: 1}).cost == pytest.approx(0.3)


def test_goteborg_takes_the_mean_of_three_different_days():
    assert bill(
        {"preset": "goteborg-max-63a"}, {9: 9, 10: 8, 33: 6, 57: 3, 80: 1}
    ).peak_cost == pytest.approx(294)


def test_goteborg_over_63_a_takes_the_single_highest_hour():
    assert bill({"preset": "goteborg-over-63a"}, {9: 2, 33: 1}).peak_cost == pytest.approx(2 * 82.875)


@pytest.mark.parametrize(
    ("day", "hour", "cost"),
    [
        ("2026-01-12", 7, 135),
        ("2026-01-12", 20, 0),
        ("2026-01-10", 12, 0),
        ("2026-01-06", 12, 0),
        ("2026-12-24", 12, 0),
        ("2026-12-31", 12, 0),
        ("2026-04-14", 12, 0),
    ],
)
def test_goteborgs_time_divided_counts_only_winter_working_days(day, hour, cost):
    got = bill({"preset": "goteborg-time-divided"}, {hour: 3}, f"{day}T00:00:00+01:00", hours=22)
    assert got.peak_cost == pytest.approx(cost)


@pytest.mark.parametrize(("kw", "cost"), [(0, 150), (4.99, 250), (5.0, 420), (200, 6800)])
def test_elvias_threshold_belongs_to_the_step_above(kw, cost):
    assert bill({"preset": "elvia"}, {1: kw, 25: kw, 49: kw}).peak_cost == pytest.approx(cost)


@pytest.mark.parametrize(("kw", "billed_kw"), [(1, 2.5), (4, 4)])
def test_flanders_has_a_minimum(kw, billed_kw):
    assert bill({"preset": "flanders"}, {1: kw}).peak_cost == pytest.approx(billed_kw * 52.37 / 12, rel=1e-3)


def test_the_papers_two_tariffs():
    assert bill({"preset": "mazidi-energy"}, {1: 2}).cost == pytest.approx(2 * 0.052)
    assert bill({"preset": "mazidi-power"}, {1: 2, 25: 1}).cost == pytest.approx(3 * 0.044 + 3 * 0.1453)


def test_the_night_may_count_half():
    assert bill(peak(reduced={"hours": [22, 6], "weight": 0.5}), {23: 10, 12: 4}).peak_cost == 5


def test_what_the_meter_counted_in_the_running_hour_counts():
    got = bill(peak(), {0: 2}, "2026-01-12T10:30:00+01:00", hours=1, metered=[1, 1, 8, 8])
    assert got.peak_kw == pytest.approx(5)


def test_each_month_has_its_own_peak():
    assert bill(peak(), {23: 3, 24: 2}, "2026-01-31T00:00:00+01:00").peak_cost == 5


def test_the_day_the_clocks_go_back_has_25_hours():
    daily = {"peaks": [{"period": "day", "fee_per_kw": 1}]}
    assert bill(daily, {0: 1, 24: 1}, "2026-10-25T00:00:00+02:00").peak_cost == 1
    assert bill(daily, {0: 1, 25: 1}, "2026-10-25T00:00:00+02:00").peak_cost == 2
