import csv

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.planning.comparison import unplanned
from edge.studies.papers import Inputs, Study, houses, khorram, mazidi, paridari

ONE_DAY = Inputs(most_days=1)


def quiet(share):
    assert 0 <= share <= 1


def test_each_of_mazidis_aims_wins_on_its_own_measure():
    rows = {row["aim"]: row for row in mazidi.run(ONE_DAY, quiet).rows if row["tariff"] == "power"}
    assert rows["cost"]["EUR"] <= rows["balanced"]["EUR"] and rows["cost"]["EUR"] < rows["none"]["EUR"]
    assert rows["emission"]["kg"] == min(row["kg"] for row in rows.values())
    assert rows["cost"]["paper %"] == pytest.approx(11.97, abs=0.005)


def test_table_3_agrees_with_an_independent_copy(shared):
    theirs = list(csv.DictReader((shared / "data" / "hsb_tasks.csv").read_text().splitlines()))
    ours = list(mazidi._jobs(Inputs(), 31))
    steps = {"wash": mazidi.WASH, "dry": mazidi.DRY}
    programs = [names[int(row[f"{step}_program"][1]) - 1] for row in theirs for step, names in steps.items()]
    assert [job["program"] for job in ours] == programs
    hours = [
        int(row[f"{step}_{end}"]) for row in theirs for step in ("wash", "dry") for end in ("from", "to")
    ]
    assert [int(job[key][11:13]) for job in ours for key in ("earliest", "deadline")] == hours


def test_the_power_tariff_flattens_the_houses_peak():
    study = houses.run(ONE_DAY, quiet)
    peaks_kw = {(row["tariff"], row["aim"]): row["kW"] for row in study.rows}
    assert peaks_kw["power", "balanced"] < min(peaks_kw["power", "none"], peaks_kw["energy", "balanced"])
    assert study.method.startswith("66 generated tasks")


def test_every_task_of_the_houses_fits_within_its_peak_hours():
    jobs = list(houses._jobs(ONE_DAY, 0))
    problem = ONE_DAY.scenario(0, 1, programs=houses._PROGRAMS, jobs=jobs).problem()
    assert len(jobs) == 2 * 66 and not unplanned(problem).violations
    for pair, (first, last) in enumerate(houses._PEAK_HOURS):
        assert problem.by_id[f"wash {pair}"].earliest >= first * 12
        assert problem.by_id[f"dry {pair}"].deadline <= last * 12


def test_a_study_gives_the_same_figures_on_each_run():
    assert houses.run(ONE_DAY, quiet) == houses.run(ONE_DAY, quiet)


def test_a_tighter_limit_never_costs_less_and_an_incentive_does(monkeypatch):
    few = {name: khorram._SCENARIOS[name] for name in ("A", "B", "C 110 %", "C 90 %", "E", "F")}
    monkeypatch.setattr(khorram, "_SCENARIOS", few)
    costs = {row["scenario"]: row["EUR"] for row in khorram.run(Inputs(), quiet).rows}
    sweep = [round(costs[name], 6) for name in ("B", "C 110 %", "C 90 %")]
    assert sweep == sorted(sweep) and sweep[0] < sweep[-1]
    assert costs["F"] < costs["E"]


def test_weight_on_co2_trades_money_for_it_and_a_battery_saves_more_of_each(monkeypatch):
    ends = {stores: {0: table[0], 1: table[1]} for stores, table in paridari._PUBLISHED.items()}
    monkeypatch.setattr(paridari, "_PUBLISHED", ends)
    rows = paridari.run(ONE_DAY, quiet).rows
    bill, co2 = (
        {(row["battery"], row["weight"]): row[f"{name} saved %"] for row in rows} for name in ("bill", "CO2")
    )
    for battery in ("no", "yes"):
        assert bill[battery, 0] > bill[battery, 1] and co2[battery, 0] < co2[battery, 1]
    assert bill["yes", 0] > bill["no", 0] and co2["yes", 1] > co2["no", 1]


def test_the_command_prints_a_studys_own_remarks_and_counts_without_decimals(monkeypatch):
    study = Study("Title", [{"slots": 144, "cents": 2.0}], "Method.", ("Its own remark.",))
    monkeypatch.setattr(paridari, "run", lambda inputs, tick: study)
    output = CliRunner().invoke(laundry, ["study", "paridari"]).stdout
    assert "Its own remark." in output and "made up" not in output
    assert {"144", "2.00"} <= set(output.split())


def test_the_command_marks_generated_data_and_names_a_file_that_is_too_short(tmp_path, monkeypatch):
    monkeypatch.setattr(paridari, "_PUBLISHED", {False: {0: (2.41, -2.88)}})
    assert "are generated, not real" in CliRunner().invoke(laundry, ["study", "paridari"]).stdout
    (tmp_path / "p.csv").write_text("time,price_eur_per_mwh\n2026-01-14T23:00Z,5\n2026-01-15T00:00Z,6\n")
    result = CliRunner().invoke(laundry, ["study", "paridari", "--prices", str(tmp_path / "p.csv")])
    assert result.exit_code == 2 and "p.csv: has no value for 2026-01-15T02:00" in result.stderr
