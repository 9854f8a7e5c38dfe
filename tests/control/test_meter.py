import pytest

from edge.control.inputs.meter import BillingMeter
from edge.control.scheduling.scheduler import Solver
from edge.domain.site import CONTACT
from edge.domain.tariff import PeakCharge, Tariff
from edge.domain.time import HOUR
from edge.planning.solve import QUICK
from tests.rig import at, hourly, site, wall, wiring

PEAK = site(tariff=Tariff(peaks=(PeakCharge(period="month", fee_per_kw=50),)))


class Building:
    """A meter that sees `other_kw` and the washer's 1 kW, or is silent while that is None."""

    fault = None

    def __init__(self, other_kw):
        self.other_kw = other_kw

    def __call__(self, rig):
        self._rig = rig
        return BillingMeter(self, 43, rig.clock)

    def readings(self):
        if self.other_kw is None:
            return []
        return [(self._rig.clock.monotonic(), self.other_kw + self._rig.room.is_running("washer-1"))]


def test_the_meter_feeds_the_months_peak_and_the_forecast_of_the_other_load(make):
    building = Building(6.0)
    rig = make(site=PEAK, meter=building)
    rig.wish(None)
    rig.run_until("09:00", step_s=60)
    building.other_kw = 2.0
    rig.run_until("10:00", step_s=60)
    rig.restart()
    assert (rig.snapshot.totals.meter_kw, rig.snapshot.totals.month_peak_kw) == (2, pytest.approx(7, abs=0.1))
    problem = rig.snapshot.situation.problem([])
    assert problem.fixed_kw[problem.rates.grid.floor(at("2026-01-16 08:30"))] == pytest.approx(6)


@pytest.mark.parametrize(("other_kw", "start"), [(2.0, "13:00"), (9.0, "14:00")])
def test_a_start_waits_while_the_hour_is_heading_over_the_months_peak(make, other_kw, start):
    building = Building(6.0)
    rig = make(
        "2026-01-15 10:00", hourly({13: 0.1, 14: 0.5}), site=PEAK, meter=building, solver=Solver(effort=QUICK)
    )
    rig.run_until("11:00", step_s=60)
    building.other_kw = 2.0
    job = rig.wish("18:00", earliest="13:00")
    rig.run_until("12:57", step_s=60)
    assert wall(rig.job(job).planned_start) == "13:00"
    building.other_kw = other_kw
    rig.run_until("13:50", step_s=60)
    building.other_kw = 2.0
    rig.run_until("14:05", step_s=60)
    assert wall(rig.job(job).started_at) == start


@pytest.mark.parametrize(
    ("reading", "cause"), [(4481, "beyond meter.max_kw"), (float("nan"), "not believed"), (None, "silent")]
)
def test_an_absurd_or_stale_reading_is_not_believed(make, reading, cause):
    building = Building(9.0)
    rig = make(meter=building)
    building.other_kw = reading
    rig.wish(None)
    rig.run_until("09:00", step_s=60)
    assert rig.snapshot.totals.month_peak_kw == pytest.approx(1)
    assert not rig.snapshot.totals.metered
    assert [cause in notice.detail for notice in rig.snapshot.notices] == [True]


def test_the_totals_outlast_a_restart_and_the_saving_begins_anew_each_month(make):
    rig = make("2026-01-31 08:00", hourly({13: 0.1}, "2026-01-31"))
    rig.wish("18:00")
    for step in (lambda: rig.run_until("15:00"), rig.restart):
        step()
        assert rig.snapshot.totals.month_saved == pytest.approx(0.9)
        assert rig.snapshot.totals.energy_kwh == pytest.approx({"washer-1": 1})
    rig.run_until("01:00", step_s=HOUR)
    assert (rig.snapshot.totals.month_saved, rig.snapshot.totals.month_peak_kw) == (0, 0)


def test_a_closed_ripple_contact_holds_back_what_can_wait(make):
    wirings = {"washer-1": wiring(), "dryer-1": wiring(), CONTACT: wiring("advise")}
    rig = make(prices=hourly({8: 0.1, 9: 0.2, 10: 0.3}), site=site(ripple_kw=0), wiring=wirings)
    rig.room.overrun(CONTACT, HOUR)
    rig.room.start_at_panel(CONTACT)  # It is wired as a running signal, and stays on for two hours.
    job = rig.wish("18:00")
    rig.run_until("10:30")
    assert wall(rig.job(job).started_at) == "10:00"
    assert rig.snapshot.site.limits == ()
