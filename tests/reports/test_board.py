import re
from contextlib import closing
from datetime import date

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.control.commands import JoinQueue
from edge.domain.job import Event
from edge.domain.time import DAY, HOUR
from edge.reports.board import Tickets, tickets_from
from edge.reports.month import read_month
from edge.reports.use import use_of
from tests.rig import ZONE, Rig, at, hourly, site


def cards(html):
    return dict(re.findall(r"<h2>([^<]*)</h2><strong>([^<]*)", html.replace("\xa0", " ")))


def test_the_first_page_of_a_month_that_began_on_the_15th(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}), site=site(language="sv"))) as rig:
        rig.wish("18:00")
        rig.run_until("13:10")
        rig.send(JoinQueue("washer", None))
        rig.run_until("15:00")
        rig.run_until("2026-01-17 07:55", step_s=HOUR)
        assert cards(read_month(rig.store, date(2026, 1, 1), 1000).report.html()) == {
            "Saved in a year": "164.25 SEK",  # 0.90 in two days
            "Paid back in": "6.1 years",
            "Highest power": "1 kW",
            "Waited by choice": "5 h",
            "Queued for a machine": "1 h",
            "Machines in use": "1%",
        }
    files = [f"--{kind}={tmp_path}/out.{kind}" for kind in ("html", "csv")]
    for flags, expected in (([], "Besparing på ett år"), (["--language=en", "--outlay=1e6"], "Never")):
        CliRunner().invoke(laundry, ["report", f"--state-dir={tmp_path}", "--month=2026-01", *files, *flags])
        assert expected in (tmp_path / "out.html").read_text()


def test_a_number_that_is_given_up_and_used_again_counts_from_its_new_holder():
    log = [(0, "queued", 1), (100, "queued", 1), (160, "called", 1), (190, "queued", 2), (250, "called", 2)]
    log += [(260, "queued", 3), (270, "called", 3), (280, "called", 9)]
    events = [Event(time, kind, detail=f"number {number}") for time, kind, number in log]
    assert tickets_from(events, 200) == Tickets(3, (60, 60))


def test_the_map_keeps_to_the_wall_clock_when_summer_time_begins():
    start = at("2026-03-23")
    runs = [(at(f"{day} 18:30"), at(f"{day} 19:15")) for day in ("2026-03-24", "2026-03-31")]
    use = use_of(runs, 2, (start, start + 14 * DAY), ZONE)
    assert use.busiest == (1, 18)
    assert (use.shares[1, 18], use.shares[1, 19], use.shares.sum()) == pytest.approx((0.25, 0.125, 0.375))
