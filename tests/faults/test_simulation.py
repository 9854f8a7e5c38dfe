"""A short run of the simulation. `python -m tests.faults.simulation --days 3000` is the long one."""

from collections import Counter
from pathlib import Path

import pytest

from edge.control.controller import Controller
from firmware_bridge import chatter, state_machine
from tests.faults.simulation.excuses import Excuse
from tests.faults.simulation.run import Failure, simulate

SEEDS = (0, 2, 5, 10)


def test_the_rules_of_the_room_hold_for_random_residents_and_faults():
    counts = sum((simulate(seed, days=1) for seed in SEEDS), Counter())
    assert counts["relay starts"] > 10 and counts["promises"] > 5 and counts["told: done"] > 10
    assert sum(name.startswith("fault") for name in counts) > 15
    assert all(counts[f"runs by way of a {link}"] for link in ("plug", "board", "box"))


def test_a_broken_rule_is_told_with_its_seed_and_the_same_trail_each_time(monkeypatch):
    monkeypatch.setattr(Controller, "_start_due", lambda *_: None)
    told = []
    for _ in range(2):
        with pytest.raises(Failure, match=r"(?s)fills it.*seed 1, .*rule 5: a start is late") as caught:
            simulate(1, days=1)
        told.append(str(caught.value))
    assert told[0] == told[1]


@pytest.mark.parametrize(
    ("owner", "name", "flaw", "seed", "verdict"),
    [
        (state_machine._Transition, "_outcome", lambda *_: state_machine.Change.FINISHED, 39, "called done"),
        (chatter, "MOST_STARTS", 99, 271, "a chattering button goes on"),
    ],
)
def test_the_judge_finds_a_flaw_that_is_planted(monkeypatch, owner, name, flaw, seed, verdict):
    monkeypatch.setattr(owner, name, flaw)
    with pytest.raises(Failure, match=verdict):
        simulate(seed, days=1)


def test_the_manual_gives_each_excuse_with_its_reason():
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    assert [one for one in Excuse if f"| {one.case.capitalize()} | {one.reason} |" not in manual] == []
