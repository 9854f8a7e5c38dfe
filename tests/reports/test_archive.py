import json
from contextlib import closing
from dataclasses import replace
from datetime import date

from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.domain.time import DAY
from edge.reports.archive import thin
from edge.reports.month import read_month
from edge.store.store import Changes
from tests.rig import Rig, hourly


def test_an_old_month_shrinks_to_its_totals(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        rig.wish("18:00")
        rig.run_until("18:00")
        before = read_month(rig.store, date(2026, 1, 1)).summary()
        rig.restart(down_s=460 * DAY)
        thin(rig.store, rig.now)
        assert rig.job("1"), "a clock that is far ahead is no proof of age"

        for _ in range(20):
            rig.press()
            rig.run_until(rig.now + 3600, step_s=3600)
        thin(rig.store, rig.now)
        rig.restart()
        assert (rig.job("1"), len(rig.store.load_kw(0, rig.now - 400 * DAY))) == (None, 0)
        assert min(event.time for event in rig.store.events_since(0)) > rig.now - 2 * DAY
        assert (round(rig.snapshot.totals.energy_kwh["washer-1"]), rig.wish(None).id) == (21, "22")
    shown = CliRunner().invoke(
        laundry, ["report", "--state-dir", str(tmp_path), "--month", "2026-01", "--json"]
    )
    assert json.loads(shown.stdout).items() >= {"jobs": 1, "saved": before["saved"]}.items()


def test_in_a_quiet_room_a_link_goes_after_a_week_and_no_clock_wipes_the_history(tmp_path):
    with closing(Rig(tmp_path)) as rig:
        rig.wish(None)
        rig.run_until("18:00")
        rig.store.commit(Changes({"1": (job := replace(rig.job("1"), owner="link"))}))
        events = rig.store.events_since(0)
        for days, owner in ((6.9, "link"), (7.1, None), (3650, None)):
            thin(rig.store, job.finished_at + int(days * DAY))
            assert rig.job("1") == replace(job, owner=owner)
        assert rig.store.events_since(0) == events and rig.store.entries(["1"])
