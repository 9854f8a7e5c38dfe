import csv
import json
from contextlib import closing

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.control.building.equipment import Equipment
from edge.control.commands import Load, Schedule
from edge.domain.tariff import Tariff
from edge.planning.assets.pv import Panels
from firmware_bridge.devices.simulated import SimulatedPv
from tests.rig import Rig, at, hourly, reserved, site

TARIFF = Tariff(peaks=[{"period": "month", "fee_per_kw": 0.1, "hours": ["07:30", 24]}])


@pytest.fixture
def rig(tmp_path):
    room = site(("washer-1", "washer-2", "dryer-1"), tariff=TARIFF, name="<script>x</script>")
    with closing(Rig(tmp_path, prices=hourly({12: 0.2, 14: 0.5}), site=room, co2=hourly())) as rig:
        yield rig


def report(rig, month="2026-01"):
    folder = rig.path.parent
    files = [f"--{kind}={folder}/laundry-{month}.{kind}" for kind in ("html", "csv")]
    return CliRunner().invoke(
        laundry, ["report", "--month", month, f"--state-dir={folder}", *files, "--json"]
    )


def rows(rig):
    return list(csv.DictReader((rig.path.parent / "laundry-2026-01.csv").read_text().splitlines()))


def test_each_job_is_set_against_starting_at_once_and_the_peak_against_the_month(rig):
    rig.press("washer-2")
    _, drying = rig.wash_and_dry("16:00")
    rig.run_until("13:30")
    rig.send(Load(drying.id))
    rig.restart(crash=True)
    rig.run_until("16:00")
    rig.restart(crash=True)
    summary = json.loads(report(rig).stdout)
    got = [(row["at_once_start"][11:16], float(row["cost"]), float(row["at_once_cost"])) for row in rows(rig)]
    assert got == [("08:00", 1, 1), ("08:00", 0.2, 1), ("09:10", 1, 2)]
    assert summary["with_control"]["energy_cost"] == pytest.approx(2.2)
    assert summary["saved"] == pytest.approx(1.8)
    page = (rig.path.parent / "laundry-2026-01.html").read_text()
    assert "1.80\xa0SEK saved" in page and "<script>" not in page


def test_a_name_is_no_formula(rig):
    rig.send(Schedule((reserved("=1+1", "2026-01-15 09:00"),)))
    rig.send(Load("=1+1"))
    rig.run_until("10:00")
    report(rig)
    assert rows(rig)[0]["job"] == "'=1+1"


def test_a_month_with_no_jobs_says_so(rig):
    result = report(rig, "2025-03")
    assert result.exit_code == 2 and "no job has started and finished in 2025-03" in result.stderr


def test_energy_that_is_in_no_row_is_accounted_for(rig):
    rig.press("washer-1")
    rig.run_until("09:00")
    rig.press("washer-2")
    rig.run_until("09:30")
    summary = json.loads(report(rig).stdout)
    assert [float(row["cost"]) for row in rows(rig)] == [1]
    assert summary["with_control"]["energy_cost"] == pytest.approx(1.5)
    assert "include 0.50\xa0SEK" in summary["remarks"][-1]


def test_with_no_file_names_both_files_are_written_to_the_present_folder(rig, monkeypatch):
    rig.press()
    rig.run_until("10:00")
    monkeypatch.chdir(rig.path.parent)
    CliRunner().invoke(laundry, ["report", "--month", "2026-01", "--state-dir", "."])
    assert len(rows(rig)) == 1 and (rig.path.parent / "laundry-2026-01.html").exists()


def test_a_wash_on_the_buildings_own_sun_is_not_billed_as_bought(tmp_path):
    def building(now):
        sun = SimulatedPv(now, lambda time: 3.0 if time >= at("2026-01-15 09:00") else 0.0)
        return {"equipment": Equipment({"pv": Panels(max_kw=5)}), "devices": {"pv": sun}}

    room = site(tariff=Tariff(export_price=0.1))
    with closing(Rig(tmp_path, prices=hourly({9: 0.5}), site=room, building=building)) as rig:
        rig.wish("10:00")
        rig.run_until("10:00")
        rig.restart()
        summary = json.loads(report(rig).stdout)
    assert summary["with_control"]["cost"] == pytest.approx(-0.2)
    assert summary["without_control"]["cost"] == pytest.approx(1 - 0.3)
    assert "is not in the saving" in summary["remarks"][-2]
    assert "<th>Panels</th><td></td><td>3</td>" in (tmp_path / "laundry-2026-01.html").read_text()
