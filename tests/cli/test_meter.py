import json

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from tests.rig import Rig

SITE = """
site = { id = "test", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "." }
prices = { source = "fixed", price = 1 }
meter = { source = "p1", device = "/dev/null", max_kw = 43 }
tariff = {}
programs.quick = { minutes = 15, kwh = 0.5 }
machines.washer = { kind = "washer", programs = ["quick"], wiring = { driver = "advise" } }
"""
HISTORY = "Datum;Förbrukning (kWh)\n2026-01-14 17:00;8,5\n2026-01-14 18:00;40\n2026-01-14 19:00;3\n"


@pytest.fixture
def meter(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)

    def run(*words, file=HISTORY):
        (tmp_path / "a.csv").write_text(file)
        words = [str(tmp_path / word) if word == "a.csv" else word for word in words]
        return CliRunner().invoke(laundry, ["meter", *words, "--config", str(tmp_path / "site.toml")])

    return run


def test_a_wrong_peak_is_found_and_corrected_while_the_service_runs(meter, tmp_path):
    rig = Rig(tmp_path)
    assert meter("import", "a.csv").stdout == "Imported 3 hours.\n"
    rig.run_until("08:05")
    assert rig.snapshot.totals.month_peak_kw == pytest.approx(40)
    highest = json.loads(meter("show", "--month", "2026-01", "--json").stdout)[0]
    assert (highest["start"], highest["kw"], highest["metered"]) == ("2026-01-14T18:00:00+01:00", 40, True)
    meter("correct", "--from", "2026-01-14 18:00", "--until", "2026-01-14 19:00", "--kw", "4")
    rig.run_until("08:10")
    assert rig.snapshot.totals.month_peak_kw == pytest.approx(8.5)
    assert "8.5" in meter("show", "--month", "2026-01").stdout
    rig.close()


def test_readings_imported_for_an_outage_outlast_the_restart(meter, tmp_path):
    Rig(tmp_path, "2026-01-14 08:00").close()
    meter("import", "a.csv")
    rig = Rig(tmp_path, uptime_s=24 * 3600)
    assert rig.snapshot.totals.month_peak_kw == pytest.approx(40)
    assert rig.store.load_kw(0, rig.now).values.max() == 40
    rig.close()


def test_watts_taken_for_kilowatts_are_refused_whole(meter):
    result = meter("import", "a.csv", file=HISTORY.replace(";40", ";4481"))
    assert result.exit_code == 2 and "beyond meter.max_kw" in result.stderr
    assert "No load" in meter("show", "--month", "2026-01").stdout
