"""What the OpenADR client makes of a server's events."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from edge.domain.time import DAY, HOUR, MINUTE, ManualClock
from edge.feeds.feed import FeedError
from edge.feeds.openadr import client, timeline
from edge.feeds.openadr.events import Event, Interval
from edge.feeds.openadr.poll import poll
from edge.feeds.openadr.settings import OpenAdrSettings
from tests.feeds.openadr_server import LIMIT, PRICE, SECRET, event, period, serve
from tests.rig import at

NOW = at("2026-01-15 08:00")
NOON = at("2026-01-15 12:00")
HORIZON = at("2027-01-16 00:00Z")


@pytest.fixture
def server():
    with serve() as server:
        yield server


def read(server, *events, **settings):
    server.events = list(events)
    return poll(client.Client(OpenAdrSettings(**server.settings | settings), lambda: 0), "SEK", NOW)


def hours(points):
    """With times in hours from noon."""
    return [((start - NOON) / HOUR, (end - NOON) / HOUR, value) for start, end, value in points]


def test_intervals_inherit_their_period_and_may_override_it(server):
    mixed = event("a", NOON, 1, 2, 3, 4, [5, 6], 7)
    mixed["intervals"][2]["intervalPeriod"] = period(NOON + 5 * HOUR, "PT30M")
    mixed["intervals"][4]["intervalPeriod"] = period("0001-01-01T00:00:00Z", "PT2H")
    mixed["intervals"][5]["intervalPeriod"] = period("2026-01-15T22:00:00+01:00")
    expected = [(0, 1, 1), (1, 2, 2), (5, 5.5, 3), (5.5, 6.5, 4), (6.5, 7.5, 5), (7.5, 8.5, 6), (10, 11, 7)]
    assert hours(read(server, mixed).limits_kw) == expected


@pytest.mark.parametrize(
    ("duration", "end"),
    [
        ("PT900.0S", NOON + 15 * MINUTE),
        ("P0Y0M1DT1H30M0S", NOON + DAY + 90 * MINUTE),
        ("P2W", NOON + 14 * DAY),
        ("P1M", at("2026-02-15 12:00")),
        ("P9999Y", HORIZON),
        ("P999999999D", HORIZON),
    ],
)
def test_durations(server, duration, end):
    reading = read(server, event("a", NOON, 3, duration=duration))
    assert (reading.limits_kw, reading.problems) == ([(NOON, end, 3)], [])


def test_the_beginning_of_time_means_from_now_on_or_cancelled(server):
    assert read(server, event("a", "0001-01-01", 3, duration="P9999Y")).limits_kw == [(NOW, HORIZON, 3)]
    cancelled = event("a", "0001-01-01T00:00:00Z", 3, duration="PT0S")
    cancelled["intervals"][0]["intervalPeriod"] = period(NOON, "PT1H")
    reading = read(server, cancelled)
    assert (reading.limits_kw, reading.problems) == ([], [])


def test_units_are_converted_and_come_from_the_program_where_the_event_has_none(server):
    server.program["payloadDescriptors"] = [
        {"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "W"},
        {"payloadType": LIMIT, "units": "W"},
        {"payloadType": PRICE, "units": "KWH", "currency": "SEK"},
    ]
    reading = read(
        server,
        event("a", NOON, 2500, kind="IMPORT_CAPACITY_LIMIT", payloadDescriptors=None),
        event("b", NOON + HOUR, 4),
        event("c", NOON, -250, kind=PRICE, payloadDescriptors=[{"payloadType": PRICE, "units": "MWh"}]),
    )
    assert (hours(reading.limits_kw), hours(reading.prices)) == ([(0, 1, 2.5), (1, 2, 4)], [(0, 1, -0.25)])
    assert server.requests.count("GET /programs/grid") == 1


DOLLARS = [{"payloadType": PRICE, "units": "KWH", "currency": "USD"}]


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        (event("b", NOON, 1, payloadDescriptors=None), "limit with no units"),
        (event("b", NOON, 1, payloadDescriptors=[{"payloadType": LIMIT, "units": "KVA"}]), "units 'KVA'"),
        (event("b", NOON, 1, kind=PRICE, payloadDescriptors=DOLLARS), "currency 'USD', and not SEK"),
        (event("b", NOON, 1e9, kind=PRICE), "cannot be right"),
        (event("b", NOON, 1, -1), "limit of -1 kW"),
        (event("b", NOON, float("nan")), "cannot be right"),
        (event("b", NOON, True), "not a number"),
        (event("b", NOON, []), "not a number"),
        (event("b", NOON, 1, duration="-PT1H"), "duration '-PT1H'"),
        (event("b", NOON, 1, duration=None), "no length"),
        (event("b", "2026-01-15T12:00:00", 1), "no UTC offset"),
        (event("b", "noon", 1), "not a time"),
        (event("b", NOON, 1, intervalPeriod=None), "no start"),
        (event("b", NOON, 1, intervals=[7]), "not in the form"),
        (event("b", NOON, 2, kind="SIMPLE"), "neither a limit nor a price, but 'SIMPLE'"),
        (event("b", NOON, 1, targets=[{"type": "GROUP", "values": ["north"]}]), "'GROUP' 'north'; add"),
        (event("b", NOON + 400 * DAY, 1), "more than 366 days ahead"),
        (event("b", NOON, [1] * 5001), "at most 5000 values"),
    ],
)
def test_an_event_that_cannot_be_followed_is_named_and_spoils_no_other(server, bad, problem):
    reading = read(server, bad, event("a", NOON, 3))
    assert (hours(reading.limits_kw), reading.prices) == ([(0, 1, 3)], [])
    [told] = reading.problems
    assert told.startswith("OpenADR: event 'b' ") and problem in told


def test_a_price_in_another_currency_leaves_the_events_limit_and_is_no_problem_once_past(server):
    both = event("a", NOON, 3)
    both["payloadDescriptors"] += DOLLARS
    both["intervals"][0]["payloads"].append({"type": PRICE, "values": [1]})
    reading = read(server, both, event("b", NOON - DAY, 1, kind=PRICE, payloadDescriptors=DOLLARS))
    assert (hours(reading.limits_kw), reading.prices, len(reading.problems)) == ([(0, 1, 3)], [], 1)


@pytest.mark.parametrize(
    ("targets", "is_ours"),
    [
        ({}, True),
        ({"RESOURCE_NAME": [7, 121]}, True),
        ({"RESOURCE_NAME": ["121"], "GROUP": ["north"]}, True),
        ({"RESOURCE_NAME": ["7"], "GROUP": ["north"]}, False),
        ({"RESOURCE_NAME": ["7"], "SERVICE_AREA": ["x"]}, False),
    ],
)
def test_targets(server, targets, is_ours):
    ours = [{"type": "RESOURCE_NAME", "values": ["121"]}, {"type": "GROUP", "values": ["north"]}]
    named = event("a", NOON, 3, targets=[{"type": kind, "values": names} for kind, names in targets.items()])
    reading = read(server, named, event("b", NOON, 1, programID="another"), targets=ours)
    assert (hours(reading.limits_kw), reading.problems) == ([(0, 1, 3)] if is_ours else [], [])


def test_priority_wins_then_the_lower_limit_and_the_newer_price(server):
    reading = read(
        server,
        event("a", NOON, 2, duration="PT4H"),
        event("b", NOON + HOUR, 9, priority=0),
        event("c", NOON + HOUR, 6, 6, priority=1),
        event("d", NOON + 2 * HOUR, 5, priority=1),
        event("e", NOON + HOUR, 0.7, kind=PRICE, modificationDateTime="2026-01-15T06:00:00Z"),
        event("f", NOON, 0.5, 0.5, kind=PRICE, createdDateTime="2026-01-14T06:00:00Z"),
    )
    assert hours(reading.limits_kw) == [(0, 1, 2), (1, 2, 9), (2, 3, 5), (3, 4, 2)]
    assert hours(reading.prices) == [(0, 1, 0.5), (1, 2, 0.7)]


@given(st.lists(st.tuples(*[st.integers(0, 9)] * 4), max_size=8))
def test_each_second_has_the_limit_that_a_plain_search_finds(rows):
    intervals = [Interval(Event("", rank, "", None), 0, a, a + n, (kw,), "", "") for rank, kw, a, n in rows]
    found = [(t, kw) for a, b, kw in timeline.limits_kw(intervals, 2, 15) for t in range(a, b)]
    holding = {t: [(rank, kw) for rank, kw, a, n in rows if a <= t < a + n] for t in range(2, 15)}
    assert found == [(t, min(some)[1]) for t, some in holding.items() if some]


def many(count):
    return [event(f"e{n}", NOON + n * HOUR, n) for n in range(count)]


@pytest.mark.parametrize(("count", "page"), [(0, 50), (1, 50), (50, 50), (99, 50), (120, 50), (12, 5)])
def test_every_page_is_read(server, count, page):
    server.page = page
    assert [kw for *_, kw in read(server, *many(count)).limits_kw] == list(range(count))


@pytest.mark.parametrize("deleted", [1, 2, 20])
def test_a_deletion_between_two_pages_hides_no_other_event(server, deleted):
    def delete(request):
        if request == "GET /events" and len(server.events) == 60:
            del server.events[:deleted]

    server.after = delete
    assert [kw for *_, kw in read(server, *many(60)).limits_kw] == list(range(deleted, 60))


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ((200, many(50)), "the same page again"),
        ((200, {}), "not in the form expected"),
        ((200, [{"no": "id"}]), "not in the form expected"),
        ((200, "x" * 1_100_000), "larger than the limit"),
        ((403, {}), "HTTP 403 for /events"),
        ((500, {}), "HTTP 500"),
    ],
)
def test_a_list_that_cannot_be_read_whole_is_an_error_and_never_an_empty_list(server, failure, cause):
    server.failures["GET /events"] = failure
    with pytest.raises(FeedError, match=f"OpenADR: .*{cause}"):
        read(server)
    assert len(server.logins) == 1


def test_a_list_has_a_limit(server, monkeypatch):
    monkeypatch.setattr(client, "MOST_LISTED", 60)
    with pytest.raises(FeedError, match="more than 60 entries"):
        read(server, *many(61))


@pytest.mark.parametrize("denial", [401, 403])
def test_a_token_is_kept_until_it_expires_or_is_denied(server, denial):
    clock, server.denial = ManualClock(NOW), denial
    session = client.Client(OpenAdrSettings(**server.settings), clock.monotonic)
    for wait_s, logins in ((0, 1), (3500, 1), (80, 2)):
        clock.advance(wait_s)
        assert (list(session.events()), len(server.logins)) == ([], logins)
    assert server.requests.count("GET /events") == 3
    server.token = "withdrawn"
    assert (list(session.events()), len(server.logins)) == ([], 3)


def test_the_login_may_be_elsewhere_and_its_secret_is_never_told(server, caplog):
    caplog.set_level("DEBUG")
    read(server, token_url=f"{server.url}/other/token/", scope="read_all")
    assert (server.requests[0], server.logins[0]["scope"]) == ("POST /other/token/", "read_all")
    with pytest.raises(FeedError, match="the login was refused") as refusal:
        read(server, client_secret="s3cret-old")
    told = caplog.text + repr(refusal.value) + repr(OpenAdrSettings(**server.settings))
    assert SECRET[:6] not in told and "token-1" not in told


@pytest.mark.parametrize("key", ["url", "token_url"])
def test_the_secret_does_not_cross_a_network_in_the_clear(server, key):
    with pytest.raises(ValidationError, match="must begin with https"):
        OpenAdrSettings(**server.settings | {key: "http://grid.example"})


def test_a_plain_laundry_loads_only_the_settings():
    code = "import sys, edge.app; print(*(name for name in sys.modules if 'openadr' in name))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert sorted(loaded) == ["edge.feeds.openadr", "edge.feeds.openadr.settings"]


def test_a_program_s_id_may_be_written_as_a_number(server):
    reading = read(server, event("a", NOON, 1, programID=69), program_id="69")
    assert hours(reading.limits_kw) == [(0, 1, 1)]
