from contextlib import closing

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.control.commands import Request, SetFlats, Wish
from edge.domain.site import Rules
from edge.domain.time import DAY, HOUR
from edge.reports.archive import thin
from tests.rig import Rig, at, site


def washed(folder, bill_flats):
    rig = Rig(folder, site=site(rules=Rules(bill_flats=bill_flats)))
    rig.send(SetFlats({"0101": "one", "1E3": "other"}))
    for owner in ("one", "other", "one", "a guest"):
        rig.send(Request(Wish(machine="washer-1", program="wash", deadline=None), "screen", owner=owner))
        rig.run_until(rig.now + 2 * HOUR, step_s=HOUR)
    return closing(rig)


def export(folder):
    files = [f"--{kind}={folder}/out.{kind}" for kind in ("html", "csv", "flats")]
    return CliRunner().invoke(laundry, ["report", f"--state-dir={folder}", "--month=2026-01", *files])


def test_flats_outlive_their_links_and_go_after_three_whole_months(tmp_path):
    with washed(tmp_path, True) as rig:
        rig.send(SetFlats({"0101": None}))
        thin(rig.store, at("2026-04-30 03:00"))
        assert rig.job("1").owner is None and export(tmp_path).exit_code == 0
        assert (tmp_path / "out.flats").read_text().splitlines()[1:] == [
            "2026-01,'1E3,1,1.000,1.00,SEK,0",
            "2026-01,'0101,2,2.000,2.00,SEK,0",
            "2026-01,,1,1.000,1.00,SEK,0",
        ]
        thin(rig.store, at("2026-04-30 03:00") + DAY)
        export(tmp_path)
        assert (tmp_path / "out.flats").read_text().splitlines()[1:] == ["2026-01,,4,4.000,4.00,SEK,0"]


def test_by_default_no_flat_is_stored_with_a_run(tmp_path):
    with washed(tmp_path, Rules().bill_flats) as rig:
        assert [job.billed_flat for job in rig.store.jobs_since(0)] == [None] * 4
    result = export(tmp_path)
    assert result.exit_code == 2 and "bill_flats = true" in result.output
    assert not list(tmp_path.glob("out.*"))


@pytest.mark.parametrize(("leads_to", "cause"), [("out.csv", "a file of its own"), ("out.flats", "links")])
def test_a_list_of_flats_that_leads_to_another_output_or_in_a_loop_is_refused(tmp_path, leads_to, cause):
    with washed(tmp_path, True):
        (tmp_path / "out.flats").symlink_to(leads_to)
    result = export(tmp_path)
    assert result.exit_code == 2 and cause in result.output
    assert not any(path.exists() for path in tmp_path.glob("out.*"))
