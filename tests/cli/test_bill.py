"""`laundry tariff bill` and `laundry tariff correct`, and the warning that a tariff runs out."""

import json
import random
import re
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, timedelta

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.config import read_config
from edge.doctor.examination import examine
from edge.domain.series import Series
from edge.domain.signals import IMPORT, Batch
from edge.domain.tariff import Tariff
from edge.domain.tariff_history import TariffHistory
from edge.domain.time import DAY, HOUR, SLOT, ManualClock
from edge.reports.invoice import read_invoices
from edge.store.store import Changes, Store
from tests.rig import Rig, at, site

SITE = """
site = { id = "test", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "." }
prices = { source = "fixed", price = 1, bands = [{ hours = [17, 19], price = 2 }] }
programs.quick = { minutes = 15, kwh = 0.5 }
machines.washer = { kind = "washer", programs = ["quick"], wiring = { driver = "advise" } }
[tariff]
"""
TARIFF = """
fixed_fee_per_year = 3650
markup = 0.05
subsidy = { above = 1.5, share = 0.8 }
energy_fee = 0.1
energy_bands = [{ hours = [6, 22], weekdays = [1, 2, 3, 4, 5], fee = 0.3 }]
energy_tax = 0.4
export_price = 0.5
vat = 0.25
peaks = [{ period = "month", top = 2, fee_per_kw = 50 }]
changes = [{ from = 2026-01-16, energy_tax = 0.2 }]
"""
READINGS = {"14T17": 8, "14T18": 10, "14T19": 2, "17T11": -4, "17T12": 6, "17T13": 4}


@pytest.fixture
def run(tmp_path):
    def run(*words, tariff=TARIFF, head=SITE):
        (tmp_path / "site.toml").write_text(head + tariff)
        where = [] if "--state-dir" in words else ["--config", tmp_path / "site.toml"]
        return CliRunner().invoke(laundry, list(map(str, [*words, *where])))

    rows = [f"2026-01-{hour}:00:00+01:00,{kw}" for hour, kw in READINGS.items()]
    (tmp_path / "meter.csv").write_text("\n".join(["start,kw", *rows]))
    assert run("meter", "import", tmp_path / "meter.csv").exit_code == 0
    return run


def bill(run, *words, **keys):
    result = run("tariff", "bill", "--month", "2026-01", "--json", *words, **keys)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_each_line_is_as_worked_out_by_hand(run, tmp_path):
    run("meter", "import", tmp_path / "meter.csv")  # A second import must not count the export twice.
    found = bill(run)
    assert [(one["name"], round(one["quantity"], 6), round(one["amount"], 6)) for one in found["lines"]] == [
        ("Energy, spot price", 30, 48),
        ("Markup", 30, 1.5),
        ("Subsidy", 18, -7.2),
        ("Energy fee, 06:00-22:00 Mon-Fri", 20, 6),
        ("Energy fee, other times", 10, 1),
        ("Energy tax, from 2026-01-01", 20, 8),
        ("Energy tax, from 2026-01-16", 10, 2),
        ("Peak of 2026-01, mean of top 2 days", 8, 400),
        ("Fixed fee", 31, 310),
        ("Export", 4, -2),
        ("VAT 25 %", 769.3, 192.325),
    ]
    assert found["total"] == pytest.approx(959.625)
    assert [one["start"][8:13] for one in found["lines"][7]["set_by"]] == ["14T18", "17T12"]
    assert [found[f"{name}_share"] * 744 for name in ("measured", "missing")] == pytest.approx([6, 738])


def test_the_printed_amounts_add_up_to_the_printed_total(run):
    text = run("tariff", "bill", "--month", "2026-01").stdout
    *amounts, total = map(float, re.findall(r" (-?\d+\.\d\d) *$", text, re.MULTILINE))
    assert len(amounts) >= 11 and sum(amounts) == pytest.approx(total)
    assert "2026-01-14 18:00-19:00" in text and "0.9 % of the time is measured" in text


def test_a_typing_error_stays_in_the_past_until_it_is_corrected(run, tmp_path):
    Rig(tmp_path, site=site(tariff=Tariff(import_price=10))).close()
    right, copy = {"tariff": "import_price = 1"}, ("--state-dir", tmp_path)
    assert bill(run, **right)["total"] == bill(run, *copy)["total"] == pytest.approx(300 - 4)
    assert "laundry tariff correct --from 2026-01-01" in bill(run, **right)["notes"][-1]
    assert run("tariff", "correct", "--from", "2026-01-16", **right).exit_code == 0
    assert bill(run, *copy)["total"] == pytest.approx(200 + 10 - 4)
    assert "has not come yet" in run("tariff", "correct", "--from", "2190-01-01", **right).stderr


def test_prices_in_another_currency_are_not_used_and_the_estimate_is_named(run, tmp_path):
    Rig(tmp_path, "2025-06-01 08:00", site=site(currency="EUR")).close()
    with closing(Store(tmp_path / "laundry.db")) as store:
        prices = Series.regular(at("2026-01-01 00:00"), DAY, [7.0] * 31)
        store.commit(Changes(values=[Batch("prices", "SEK/kWh", IMPORT, prices)]))
    found = bill(run, "--state-dir", tmp_path)
    assert (found["currency"], round(found["estimated_price_kwh"])) == ("EUR", 34)
    assert found["lines"][0]["rate"] < 1 and "no spot price in EUR" in found["notes"][0]
    assert "restart it in SEK first" in run("tariff", "correct", "--from", "2026-01-01").stderr


def test_without_a_meter_the_month_is_said_to_be_estimated(tmp_path):
    with closing(Rig(tmp_path, site=site(tariff=Tariff(peaks=[{"period": "day", "fee_per_kw": 2}])))) as rig:
        rig.press()
        rig.run_until("10:00", step_s=HOUR)
        [found] = read_invoices(rig.store, rig.site, rig.store.tariff_history(), date(2026, 1, 1), rig.now)
    summary = found.summary()
    assert summary["measured_share"] == 0 < summary["estimated_share"] and found.total == pytest.approx(3)
    assert [one["measured"] for one in summary["lines"][1]["set_by"]] == [False]


def test_a_month_with_no_readings_says_so(run):
    result = run("tariff", "bill", "--month", "2025-03")
    assert result.exit_code == 2 and "no meter readings are stored for 2025-03" in result.stderr


@pytest.mark.parametrize("month", ["2025-03", "2025-10"])
def test_the_fixed_fee_is_for_whole_days_also_when_the_clocks_change(run, month):
    run("meter", "correct", "--from", f"{month}-03 10:00", "--until", f"{month}-03 11:00", "--kw", "0")
    found = bill(run, "--month", month, tariff="fixed_fee_per_year = 3650\nvat = 0.25")
    assert (found["lines"][1]["quantity"], found["total"]) == pytest.approx((31, 387.5))


def test_a_price_file_that_cannot_be_read_is_named_and_the_bill_still_comes(run):
    head = re.sub("prices = .*", 'prices = { source = "file", path = "gone.csv" }', SITE)
    notes = bill(run, head=head)["notes"]
    assert "gone.csv: cannot be read" in notes[0] and "priced by an estimate" in notes[1]


def test_a_rolling_mean_of_peaks_is_given_beside_the_months_own(run):
    run("meter", "correct", "--from", "2025-12-03 10:00", "--until", "2025-12-03 11:00", "--kw", "1")
    tariff = 'peaks = [{ period = "month", fee_per_kw = 1, minimum_kw = 2, rolling_months = 12 }]'
    found = bill(run, tariff=tariff)
    assert found["lines"][1]["quantity"] == pytest.approx(10)
    assert "Of the 2 with readings, it is 6.00 kW" in found["notes"][-1]


def random_terms(rng):
    def hours():
        return {"hours": rng.sample(range(24), 2), "weekdays": rng.sample(range(1, 8), rng.randint(1, 7))}

    charges = [
        {"period": "day", "fee_per_kw": 2, "interval_minutes": 15} | hours(),
        {"period": "month", "top": 3, "fee_per_kw": rng.randint(1, 90), "reduced": hours() | {"weight": 0.5}},
        {"period": "month", "top": 2, "billed": "lowest", "steps": [{"from_kw": 1, "fee": 99}]},
        {"period": "month", "fee_per_kw": 5, "minimum_kw": 50},
        {"period": "month", "fee_per_kw": 4, "rolling_months": 12},
        {"period": "year", "top": 2, "fee_per_kw": 300},
    ]
    terms = {key: rng.random() for key in ("markup", "energy_fee", "energy_tax", "fixed_fee_per_year")} | {
        "vat": rng.choice([0, 0.06, 0.25]),
        "spot_factor": 1.1,
        "spot_minutes": 60,
        "import_price": rng.choice(["spot", 0.9]),
        "export_price": rng.choice(["spot", 0.3]),
        "subsidy": {"above": rng.random(), "share": 0.9},
        "energy_bands": [hours() | {"fee": rng.random()} for _ in range(3)],
        "peaks": rng.sample(charges, 3),
    }
    return {key: value for key, value in terms.items() if rng.random() < 0.7}


@pytest.fixture(scope="module")
def two_months():
    rng, start = random.Random(0), at("2026-02-01 00:00")
    kw = {time: rng.gauss(3, 4) for time in range(start, at("2026-04-01 00:00"), SLOT)}
    prices = Series.regular(start, 900, [rng.gauss(1, 1) for _ in range(60 * 96)])
    bought = {time: max(one, 0) for time, one in kw.items()}
    with closing(Store(None)) as store:
        store.commit(
            Changes(load_kw=bought, other_kw=kw, values=[Batch("prices", "SEK/kWh", IMPORT, prices)])
        )
        yield store, Series.regular(start, SLOT, list(bought.values()))


@pytest.mark.parametrize("seed", range(12))
def test_the_lines_add_up_to_the_bill_and_each_peak_names_its_true_hours(two_months, seed):
    rng, (store, bought) = random.Random(seed), two_months
    changes = [
        random_terms(rng) | {"from": f"2026-03-{day:02}"} for day in rng.sample(range(1, 32), seed % 3)
    ]
    history = TariffHistory.of("SEK", Tariff(**random_terms(rng), changes=changes))
    [found] = read_invoices(store, site(), history, date(2026, 3, 1), at("2026-05-01 00:00"))
    assert sum(line.amount for line in found.lines) == pytest.approx(found.total, abs=1e-6)
    for line in (line for line in found.lines if line.kind == "peak"):
        assert line.set_by
        for start, end, kw in line.set_by:
            assert round(bought.between(start, end).values.mean() / kw, 6) in (1, 2)
        if "mean of" in line.name:
            assert sum(one.value for one in line.set_by) / len(line.set_by) == pytest.approx(line.quantity)


@pytest.mark.parametrize(
    ("day", "said"),
    [("01-27", None), ("01-28", "holds until"), ("02-28", "holds until"), ("03-01", "held until")],
)
def test_the_notice_comes_a_month_before_the_tariff_runs_out_and_stays(tmp_path, day, said):
    room = site(tariff=Tariff(valid_until="2026-02-28"))
    with closing(Rig(tmp_path, f"2026-{day} 08:00", site=room)) as rig:
        rig.tick()
        details = [notice.detail for notice in rig.snapshot.notices if notice.code == "tariff"]
        assert [f"{said} 2026-02-28" in detail for detail in details] == ([True] if said else [])
        rig.site = replace(room, tariff=Tariff(valid_until="2026-02-28", changes=[{"from": "2026-03-01"}]))
        rig.restart()
        rig.tick()
        assert "tariff" not in rig.notices


def test_the_check_and_the_doctor_warn_too(run, tmp_path):
    today = datetime.now().astimezone().date()
    assert (
        "until"
        not in run("check", tariff=f"valid_until = {today + timedelta(40)}").stdout.partition("Warn")[2]
    )
    assert (
        "Warning: The tariff holds until"
        in run("check", tariff=f"valid_until = {today + timedelta(9)}").stdout
    )
    clock = ManualClock(at(f"{today + timedelta(10)} 08:00"))
    findings = examine(read_config(tmp_path / "site.toml"), clock, list, lambda share: None)
    assert [one.level for one in findings if "The tariff held until" in one.detail] == ["warning"]
