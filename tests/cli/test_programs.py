import json
import tomllib

import pytest
from click.testing import CliRunner

from edge.cli.commands import Commands
from edge.cli.programs import programs
from edge.domain.program import Program

TWO_LOADS = """time,watts
2026-01-08T11:50:00,1
2026-01-08T12:00:00,2000
2026-01-08T12:15:00,300
2026-01-08T12:37:30,3
2026-01-08T12:48:00,2400
2026-01-08T13:08:00,3
"""


@pytest.fixture
def learn(tmp_path):
    def run(text, *flags):
        (trace := tmp_path / "trace.csv").write_text(text)
        return CliRunner().invoke(Commands(commands=[programs]), ["programs", "learn", str(trace), *flags])

    return run


def test_json_has_each_cycle_with_a_profile_of_the_same_energy(learn):
    assert json.loads(learn(TWO_LOADS, "--json").stdout) == [
        {
            "start": "2026-01-08T12:00:00+00:00",
            "end": "2026-01-08T12:37:30+00:00",
            "kwh": 0.6125,
            "step_minutes": 5,
            "kw": [2, 2, 2, 0.3, 0.3, 0.3, 0.3, 0.15],
        },
        {
            "start": "2026-01-08T12:48:00+00:00",
            "end": "2026-01-08T13:08:00+00:00",
            "kwh": 0.8,
            "step_minutes": 5,
            "kw": [2.4] * 4,
        },
    ]


def test_times_are_in_the_zone_given(learn):
    found = json.loads(learn(TWO_LOADS, "--json", "--timezone=Europe/Stockholm").stdout)
    assert found[0]["start"] == "2026-01-08T12:00:00+01:00"


def test_people_get_a_chart_and_programs_to_paste(learn):
    table, toml = learn(TWO_LOADS).stdout.split("\n#")
    assert "2026-01-08 12:48" in table and "█" in table
    pasted = tomllib.loads("#" + toml)["programs"]
    energies = {name: Program.model_validate(keys).energy_kwh for name, keys in pasted.items()}
    assert energies == pytest.approx({"cycle-1": 0.6125, "cycle-2": 0.8})


def test_a_trace_of_standby_has_no_cycle(learn):
    standby = "time,watts\n2026-01-08T12:00:00,3\n2026-01-08T15:00:00,4\n"
    assert json.loads(learn(standby, "--json").stdout) == []
    assert "No cycle found" in learn(standby).stdout


def test_a_bad_row_is_named(learn):
    result = learn(TWO_LOADS.replace("2400", "lots"), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "trace.csv" in result.stderr and "line 6" in result.stderr and "lots" in result.stderr


def test_a_measured_trace_gives_its_two_washes(learn, shared):
    text = (shared / "data" / "traces" / "washer_two_cycles_back_to_back.csv").read_text()
    found = json.loads(learn(text, "--json").stdout)
    assert len(found) == 2 and sum(cycle["kwh"] for cycle in found) == pytest.approx(1.14, rel=0.02)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("12:00,70 12:03,4 13:03,4", []),
        ("12:00,2000 12:08,2 12:17,2000 12:27,300 13:00,1", [("12:00", "13:00")]),
        ("12:00,2000 12:20,300 13:00,15 13:40,1 14:00,1", [("12:00", "13:40")]),
        (
            "12:00,2000 12:15,400 12:45,1 12:49,2000 13:04,400 13:34,1",
            [("12:00", "12:45"), ("12:49", "13:34")],
        ),
    ],
    ids=["delay timer", "open door", "passive drying", "quick reload"],
)
def test_pauses_are_told_from_ends_with_no_known_length(learn, rows, expected):
    lines = [f"2026-01-08T{row}" for row in ["11:50,1", *rows.split()]]
    found = json.loads(learn("\n".join(["time,watts", *lines]), "--json").stdout)
    assert [(cycle["start"][11:16], cycle["end"][11:16]) for cycle in found] == expected


@pytest.mark.parametrize(
    ("name", "count"), [("refit_h2", 12), ("refit_h20", 12), ("ukdale_h2", 16), ("tasmota_fhem", 28)]
)
def test_weeks_of_measured_washes_give_every_cycle(learn, shared, name, count):
    text = (shared / "data" / "traces-long" / f"washer_{name}.csv").read_text()
    assert len(json.loads(learn(text, "--json").stdout)) == count
