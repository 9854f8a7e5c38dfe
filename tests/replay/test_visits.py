import json
from datetime import date, timedelta
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.config import read_config
from edge.domain.errors import BadInput
from edge.domain.time import iso
from edge.feeds.file import Hints
from edge.replay.log import Patience, scenario_from_log
from edge.replay.residents import Diary
from edge.replay.room import RoomOutcome
from edge.scenario import read_scenario

SITE = Path(__file__).parents[2] / "config" / "site.toml"
HEADING = "machine,kind,start,minutes\n"
LOG = f"""{HEADING}W1,washer,2019-07-02T09:02:00-04:00,60
D1,dryer,2019-07-02T10:20:00-04:00,50
W1,washer,2019-07-03T12:00:00-04:00,90
D1,dryer,2019-07-03T19:00:00-04:00,50
"""
VISIT = {"id": "a", "arrives": "2026-01-12T11:00:00+01:00", "wash": "wash", "patience_minutes": 480}
ROOM = {
    "timezone": "Europe/Stockholm",
    "currency": "SEK",
    "start": "2026-01-12T00:00:00+01:00",
    "end": "2026-01-13T00:00:00+01:00",
    "prices": {"start": "2026-01-12T00:00:00+01:00", "step_minutes": 720, "values": [3, 1]},
    "programs": {"wash": {"minutes": 60, "kwh": 1}},
    "room": {"washers": 20},  # With no history, a small room is assumed too busy for a wait.
    "visits": [VISIT],
}


def run(*words):
    return CliRunner().invoke(laundry, list(map(str, words)))


@pytest.fixture
def room(tmp_path):
    def write(**changes):
        (path := tmp_path / "room.json").write_text(json.dumps(ROOM | changes))
        return path

    return write


@pytest.fixture
def files(tmp_path):
    def write(log, days=7):
        dates = [date(2026, 1, 12) + timedelta(days=later) for later in range(days)]
        rows = [f"{day} {hour:02}:00,{300 if hour < 13 else 10}" for day in dates for hour in range(24)]
        (tmp_path / "prices.csv").write_text("\n".join(["time,öre/kWh", *rows]))
        (tmp_path / "log.csv").write_text(log)
        return tmp_path / "log.csv", tmp_path / "prices.csv"

    return write


def read(paths, share=0.5):
    return scenario_from_log(read_config(SITE).room, *paths, None, None, Hints(), Patience(share))


def test_a_patient_visit_is_washed_in_the_cheap_hours(room):
    result = json.loads(run("replay", room(), "--json").stdout)
    figures = [result[key] for key in ("cost", "unplanned_cost", "saved_a_year", "waited")]
    assert figures == pytest.approx([1, 3, 730, 1]) and result["late"] == []
    stay = result["visits"]["a"]
    assert stay["loaded"] == VISIT["arrives"] and stay["wash_start"][11:13] >= "12" and not stay["dry_start"]


def test_the_summary_and_the_report_say_what_is_assumed(room, tmp_path):
    output = run("replay", room(), "--report", tmp_path / "page.html").output
    assert "66.7%" in output
    for text in (output, (tmp_path / "page.html").read_text()):
        assert "patience is assumed" in text and "1 chose to wait" in text
    assert "730 SEK a year" in output and "Saved in a year</h2><strong>730.00\xa0SEK" in text
    run("replay", room(), "--report", tmp_path / "page.html", "--language", "sv", "--outlay", "7300")
    text = (tmp_path / "page.html").read_text()
    assert "1 valde att vänta" in text and "<strong>10 år" in text


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"visits": [VISIT | {"wash": "x"}]}, "visits[0].wash: 'x' is not among"),
        ({"visits": [VISIT | {"dry": "wash"}]}, "visits[0].dry: the room has no dryer"),
        ({"visits": [VISIT, VISIT]}, "visits[1].id: 'a' is used twice"),
        ({"visits": [VISIT | {"arrives": ROOM["end"]}]}, "is not between start and end"),
        ({"visits": []}, "visits: there are none"),
        ({"room": None}, "room: is missing"),
        ({"room": None, "visits": []}, "jobs: is missing"),
        ({"slot_minutes": 15}, "slot_minutes: must be 5"),
        ({"pv": ROOM["prices"], "curtail_pv": True}, "a building's assets"),
        (
            {"jobs": [{"id": "j", "machine": "m", "program": "wash", "deadline": ROOM["end"]}]},
            "beside visits",
        ),
    ],
)
def test_a_wrong_room_is_refused_with_its_cause(room, changes, error):
    result = run("replay", room(**changes))
    assert result.exit_code and error in result.output


def test_lying_wet_until_a_dryer_starts_counts_as_queueing(room):
    scenario = read_scenario(room(room={"washers": 1, "dryers": 1}, visits=[VISIT | {"dry": "wash"}]))
    loaded = scenario.visits[0].arrives
    moved = loaded + (60 + 5 + 30) * 60
    diary = Diary(loaded, loaded, moved, moved, moved + 3600, waited=True)
    assert RoomOutcome(scenario, {"a": diary}).queue_s == [30 * 60]


def test_plan_sends_visits_to_replay(room):
    assert "use `laundry replay`" in run("plan", room()).output


def test_a_log_keeps_its_weekdays_and_clock_times_on_other_dates(files):
    scenario, notes = read(files(LOG))
    assert [(iso(one.arrives, scenario.timezone)[:16], one.wash, one.dry) for one in scenario.visits] == [
        ("2026-01-13T09:00", "cotton-40", "cupboard-dry"),
        ("2026-01-14T12:00", "cotton-60", None),
    ]
    assert sorted(visit.patience_minutes for visit in scenario.visits) == [0, 240]
    assert "laid on the prices from 2026-01-13" in notes[0] and "taken as written" in notes[1]
    assert "1 of the 2 dryer runs" in notes[2]
    assert read(files(LOG))[0].visits == scenario.visits


def test_a_log_with_prices_keeps_its_dates_and_utc_becomes_local(files):
    scenario, notes = read(files(HEADING + "W,washer,2026-01-20T08:00:00Z,60\n" * 2, days=14))
    assert [iso(one.arrives, scenario.timezone) for one in scenario.visits] == ["2026-01-20T09:00:00+01:00"]
    assert not any("laid on" in note for note in notes)


@pytest.mark.parametrize(("price_days", "kept", "cause"), [(70, 60, "at most 60"), (5, 4, "prices end")])
def test_a_long_log_is_cut_with_a_note(files, price_days, kept, cause):
    rows = [f"W,washer,{date(2024, 1, 1) + timedelta(days=later)} 10:00,60" for later in range(100)]
    scenario, notes = read(files(HEADING + "\n".join(rows), price_days))
    assert len(scenario.visits) == kept and f"first {kept} of the log's 100" in notes[1] and cause in notes[1]


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("", "has no runs"),
        ("W,oven,2026-01-12 10:00,60", "line 2: kind: 'oven'"),
        ("W,washer,2026-01-12 10:00,", "line 2: minutes"),
        ("D,dryer,2026-01-12 10:00,60", "no run of a washer"),
        ("W,washer,2026-01-18 10:00,60", "needs a whole Sunday"),
    ],
)
def test_a_wrong_log_is_refused_with_its_cause(files, row, error):
    with pytest.raises(BadInput, match=error):
        read(files(HEADING + row))


def test_a_log_is_replayed_under_the_sites_rules(files, tmp_path):
    log, prices = files(LOG.replace("T09:02", "T11:02").replace("T10:20", "T12:20"))

    def replay(quiet_hours):
        (site := tmp_path / "site.toml").write_text(SITE.read_text().replace("[23, 7]", quiet_hours))
        flags = "--waiting-share", 1, "--patience-hours", 8, "--json"
        return json.loads(run("replay", "--config", site, "--log", log, "--prices", prices, *flags).stdout)

    usual, strict = replay("[23, 7]"), replay("[12, 7]")
    assert usual["waited"] and not usual["late"] and usual["cost"] < strict["cost"]
    assert strict["visits"]["line 4"]["wash_start"] == "2026-01-14T12:00:00+01:00"


@pytest.mark.parametrize(
    "log",
    [
        "Datum;Starttid;Sluttid;Maskin;Lägenhet;Status\n"
        "2026-01-12;22:40;00:05;Tvättmaskin 1;1101;Klar\n2026-01-12;23:58;00:48;Torktumlare1;1101;Klar",
        "machine,start,end\nwasher-1,2026-01-12 22:40,2026-01-13 00:05\ndryer_1,2026-01-12 23:58,00:48",
        "machine,kind,start,end\nA,washer,2026-01-12T22:40+01:00,2026-01-12T23:05Z\n"
        "B,dryer,2026-01-12T23:58+01:00,2026-01-12T23:48Z",
        "maskin;start;minuter\nTvätt 1;2026-01-12 22:40;85\nTumlare 1;2026-01-12 23:58;50",
        "machine,start,end,minutes\nWasher 1,2026-01-12 22:40,,85\nDryer 1,2026-01-12 23:58,,50",
    ],
)
def test_a_log_may_give_ends_for_minutes_and_the_kind_in_the_name(files, log):
    scenario, _ = read(files(log))
    assert [(iso(one.arrives, scenario.timezone)[:16], one.wash, one.dry) for one in scenario.visits] == [
        ("2026-01-12T22:40", "cotton-60", "cupboard-dry")
    ]


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("W1,2026-01-12 10:00,11:00", "line 2: the name 'w1' .* add a column kind"),
        ("Washer dryer,2026-01-12 10:00,11:00", "add a column kind"),
        ("Washer,2026-01-12 10:00,", "line 2: the run has no end"),
        ("Washer,2026-01-12 10:00,2026-01-12 09:00", "line 2: end: must be after"),
        ("Washer,2026-01-12 10:00,soon", "line 2: .*soon' is not a time"),
    ],
)
def test_a_log_with_an_unclear_kind_or_end_is_refused(files, row, error):
    with pytest.raises(BadInput, match=error):
        read(files(f"machine,start,end\n{row}"))


def test_a_log_with_more_machines_or_prices_in_another_currency_says_what_to_do(files):
    log, prices = files(HEADING + "\n".join(f"W{n},washer,2026-01-12 10:00,60" for n in range(9)))
    assert "Add the others to the site's file" in read((log, prices))[1][0]
    prices.write_text(prices.read_text().replace("öre/kWh", "EUR/MWh"))
    with pytest.raises(BadInput, match="or convert them in a spreadsheet and write SEK"):
        read((log, prices))


def test_a_logs_total_is_skipped_and_its_last_wash_is_dried_after_midnight(files):
    rows = "Total 1,washer,2026-01-12 23:10,60\nD1,dryer,2026-01-13 00:20,50\nTotal,,,110\n"
    scenario, notes = read(files(HEADING + rows))
    assert [one.dry for one in scenario.visits] == ["cupboard-dry"] and "left out" not in " ".join(notes)
