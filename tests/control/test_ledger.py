from contextlib import closing

import pytest

from edge.control.accounting.ledger import Ledger
from edge.domain.time import DAY
from tests.rig import Rig, hourly


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({12: 0.2, 14: 0.5}))) as rig:
        yield rig


def entry(rig, job):
    return rig.store.entries([job.id]).get(job.id)


@pytest.mark.parametrize("down_s", [0, 3 * DAY])
def test_a_crash_between_a_jobs_end_and_its_entry_loses_nothing(rig, monkeypatch, down_s):
    wash = rig.wish("16:00")
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "enter", lambda *_: None)
        rig.run_until("13:05")
    assert rig.job(wash).state == "finished" and entry(rig, wash) is None
    rig.restart(down_s, crash=True)
    assert (entry(rig, wash).cost, entry(rig, wash).at_once_cost) == pytest.approx((0.2, 1))


def test_an_entry_stands_when_prices_change_later(rig):
    wash = rig.wish("16:00")
    rig.run_until("14:00")
    first = entry(rig, wash)
    rig.prices.series = hourly({8: 5, 12: 5})
    rig.restart(crash=True)
    rig.run_until("16:00")
    assert entry(rig, wash) == first and not first.estimated


def test_a_run_with_no_known_price_is_marked(rig):
    rig.restart(5 * DAY)
    wash = rig.wish(None)
    rig.run_until("10:00")
    assert entry(rig, wash).estimated
