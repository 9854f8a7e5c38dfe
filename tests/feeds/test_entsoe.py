import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.time import DAY, HOUR, parse_instant
from edge.feeds.checks import utc_text
from edge.feeds.feed import FeedError
from edge.feeds.providers.entsoe import EIC_CODES, Entsoe
from tests.feeds.server import query, serve

START = parse_instant("2026-01-15T00:00Z")
SE3 = "10Y1001A1001A46L"


def curve(prices, minutes=15, start=START, length_s=HOUR, sequence=1):
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in prices.items()
    )
    rank = "classificationSequence_AttributeInstanceComponent.position"
    return f"""<TimeSeries><in_Domain.mRID>{SE3}</in_Domain.mRID><{rank}>{sequence}</{rank}>
      <contract_MarketAgreement.type>A01</contract_MarketAgreement.type><curveType>A03</curveType>
      <currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
      <Period><timeInterval><start>{utc_text(start)}Z</start><end>{utc_text(start + length_s)}Z</end>
      </timeInterval><resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"""


def document(*curves):
    return f'<Publication_MarketDocument xmlns="urn:any">{"".join(curves)}</Publication_MarketDocument>'


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f'<Acknowledgement_MarketDocument xmlns="urn:any">{reason}</Acknowledgement_MarketDocument>'


def fetch(reply, area="SE3", start=START, end=START + DAY):
    with serve({"/api": reply}) as server:
        return Entsoe(area, "secret", server.url).fetch(start, end)


def per_mwh(*curves):
    return [round(1000 * price, 2) for price in fetch(document(*curves)).values]


@pytest.mark.parametrize("area", ["SE3", SE3])
def test_whole_utc_hours_are_asked_for_and_cut_to_the_span(area):
    with serve({"/api": document(curve({1: 50}))}) as server:
        series = Entsoe(area, "se&cret", server.url).fetch(START + 1000, START + 1800)
    assert list(series) == [(START + 900, START + 1800, 0.05)]
    assert query(server.requests[0]) == {
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": SE3,
        "out_Domain": SE3,
        "periodStart": "202601150000",
        "periodEnd": "202601150100",
        "securityToken": "se&cret",
    }


def test_each_zones_code_has_the_right_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for code in EIC_CODES.values():
        assert sum((16 - place) * alphabet.index(one) for place, one in enumerate(code)) % 37 == 0, code


def test_omitted_prices_repeat_to_the_end_of_the_period():
    assert per_mwh(curve({1: 50, 3: 70})) == [50, 50, 70, 70]


@given(st.lists(st.sampled_from([-500, 0, 12.34, 5000]), min_size=1, max_size=96))
def test_any_curve_survives_the_omission_of_its_repeats(prices):
    changes = {slot + 1: price for slot, price in enumerate(prices) if not slot or price != prices[slot - 1]}
    assert per_mwh(curve(changes, length_s=900 * len(prices))) == prices


def test_what_is_missing_rather_than_omitted_stays_a_gap():
    assert per_mwh(curve({1: 50, 3: 70}).replace("A03", "A01")) == [50, 70]
    assert per_mwh(curve({3: 70})) == [70, 70]


def test_the_finest_resolution_wins_in_either_order():
    hours, quarters = curve({1: 10, 2: 20}, 60, length_s=2 * HOUR), curve({1: 1, 3: 3})
    assert per_mwh(hours, quarters) == per_mwh(quarters, hours) == [1, 1, 3, 3, 20]


def test_other_auctions_are_left_out_even_when_finer():
    intraday = curve({1: 77}).replace("A01", "A07")
    assert per_mwh(curve({1: 99}, sequence=2), intraday, curve({1: 10}, 60)) == [10]


def test_a_day_sent_twice_alike_is_read_once():
    assert per_mwh(curve({1: 10}, 60), curve({1: 10}, 60)) == [10]


@pytest.mark.parametrize("status", [200, 400])
def test_no_data_yet_is_empty(status):
    assert len(fetch((status, acknowledgement("No matching data found for ENERGY_PRICES")))) == 0


GOOD = document(curve({1: 50, 2: 60}))
REFUSED = {
    "401": ((401, "<html>"), "check token"),
    "authentication": (acknowledgement("Authentication failed."), "check token"),
    "other reason": ((400, acknowledgement("Unknown domain")), "check area"),
    "zone": (GOOD.replace(SE3, EIC_CODES["SE4"]), "not for SE3"),
    "currency": (GOOD.replace("EUR", "PLN"), "EUR/MWh"),
    "unit": (GOOD.replace("MWH", "KWH"), "EUR/MWh"),
    "resolution": (document(curve({1: 50}, minutes=0)), "form"),
    "entities": ('<!DOCTYPE a [<!ENTITY b "50">]>' + GOOD.replace(">50<", ">&b;<"), "form"),
    "encoding": ('<?xml version="1.0" encoding="none"?>' + GOOD, "form"),
    "contradiction": (document(curve({1: 50}), curve({1: 51})), "overlap"),
    "position twice": (GOOD.replace("<position>2", "<position>1"), "overlap"),
    **{f"position {p}": (document(curve({p: 50})), "fit") for p in (0, 5, 10**30)},
    **{f"length {s}": (document(curve({1: 50}, length_s=s)), "fit") for s in (-HOUR, 0, 1200)},
    **{f"price {p}": (document(curve({1: p})), "cannot be right") for p in ("NaN", "inf", 99999, -99999)},
    "a century": (document(curve({1: 50}, length_s=36500 * DAY)), "over 7 days"),
    "many weeks": (document(*[curve({1: 50}, length_s=7 * DAY)] * 1000), "over 50000"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_wrong_reply_is_refused_with_its_cause(kind):
    reply, cause = REFUSED[kind]
    with pytest.raises(FeedError, match=cause):
        fetch(reply)


RECORDED = {
    "BE_60M": ("BE", 24),
    "BE_60M_15M_mix": ("BE", 96 + 96 + 24),
    "DE_60M_15M_overlap": ("DE-LU", 48),
    "ES_day_ahead_price": ("ES", 48 + 192),
    "FI_day_ahead": ("FI", 192),
    "FR_prices": ("FR", 48),
    "NL_2024-09-02": ("NL", 24),
    "energy_prices_cassette": ("AT", 24),
    "ack_no_data_prices": ("LV", 0),
    "ack_no_data_balancing": ("LV", 0),
}


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_replies_leave_no_gap(shared, name):
    area, count = RECORDED[name]
    text = (shared / f"data/api/entsoe/{name}.xml").read_text()
    series = fetch(text, area, START - 2000 * DAY)
    assert len(series) == count
    assert list(series.starts[1:]) == list(series.ends[:-1])
    assert list(series.values[:1]) == [float(one) / 1000 for one in re.findall("amount>([^<]+)", text)[:1]]
