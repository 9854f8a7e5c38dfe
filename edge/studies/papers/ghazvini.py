"""Fotouhi Ghazvini et al. 2024: a month-ahead peak to defend, against a penalty on each day's peak."""

from dataclasses import replace
from functools import partial

from edge.domain.bill import Rates
from edge.domain.errors import BadInput
from edge.domain.site import Preferences
from edge.domain.tariff import PeakCharge
from edge.domain.time import Floats
from edge.forecast.month import defending
from edge.planning.comparison import as_plan, unplanned
from edge.planning.month_ahead import load_figures, month_problem, peaks_to_defend_kw
from edge.planning.planner import make_plan
from edge.planning.problem import Plan, Problem
from edge.planning.solve import Effort
from edge.replay.run import replay
from edge.scenario import Scenario
from edge.studies.papers import MADE_UP_PROGRAMS, Inputs, Row, Study, Tick, living_lab
from edge.studies.papers.living_lab import FLEXIBILITY, changed

# Table 4 and the text beside it: the peak in kW, the peak-to-average ratio, and the variance.
_ACTUAL, _SCHEDULED = (19.5, 2.16, 8.21), (16.7, 1.85, 5.77)
_PUBLISHED_NEEDLESS_KW = 1.85
_DAY = 7  # The 8th, as in section 5.
_EFFORT = Effort(seconds=600, nodes=50)


def run(inputs: Inputs, tick: Tick) -> Study:
    days = min(inputs.most_days, 30)
    month = living_lab.month(inputs, days, slot_minutes=60)
    problem = month.problem()
    actual = unplanned(problem)
    shifted = month_problem(problem.rates, problem.zone, _net_kw(problem, actual), FLEXIBILITY)
    scheduled = _solved(make_plan(shifted, Preferences(), _EFFORT))
    (level_kw,) = peaks_to_defend_kw(shifted, scheduled)
    rows = [_row("no control", problem, actual, _ACTUAL), _row("stage one", shifted, scheduled, _SCHEDULED)]
    day = _the_day(living_lab.day(month, min(_DAY, days - 2)), level_kw)

    fee = living_lab.PEAK_CHARGE.fee_per_kw or 0.0
    told = {
        "two stages": changed(month, month_ahead=FLEXIBILITY),
        "daily penalty": _with_daily_penalty(month, fee),
        "daily share": _with_daily_penalty(month, fee / days),
    }

    def tell(done: int, share: float) -> None:
        tick((done + share) / len(told))

    for done, (name, scenario) in enumerate(told.items()):
        happened = _solved(replay(scenario, partial(tell, done)))
        rows.append(_row(name, problem, as_plan(problem, happened.placements, happened.setpoints)))
    method = (
        f"The battery, cars and appliances of Tables 1 to 3 on each of {days} days, at hourly slots. Stage "
        f"one may shift {FLEXIBILITY.down_kw:g} kW of the uncontrolled load within 6-hour blocks. The last "
        "three rows are the rolling controller's, from no history: with its own stage one each day, with "
        f"{fee:g} EUR for each kW of a day's peak, and with a day's share of that. All are billed for "
        f"energy, heat and {fee:g} EUR for each kW of the month's highest hour."
    )
    source = "scaled from the file" if inputs.building else "generated"
    data = f"The load and the PV are {source}. The weather, the heating and the flexibility are made up."
    return Study("Fotouhi Ghazvini et al. 2024", rows, method, (day, data, MADE_UP_PROGRAMS))


def _the_day(day: Scenario, level_kw: float) -> str:
    """Figure 13: one day's plan below stage one's peak, and with the whole fee on its own peak."""
    problem = day.problem()

    def peak_and_cost(rates: Rates) -> tuple[float, float]:
        plan = _solved(make_plan(replace(problem, rates=rates), Preferences(), _EFFORT))
        bill = as_plan(problem, plan.placements, plan.setpoints).bill
        return bill.peak_kw, bill.energy_cost + bill.other_cost

    (kw, cost), (flat_kw, flat_cost) = map(
        peak_and_cost, (defending(problem.rates, [level_kw]), problem.rates)
    )
    return (
        f"The paper's day, planned once at 5-minute slots below stage one's peak, reaches {kw:.2f} kW and "
        f"pays {cost:.2f} EUR for energy and heat. A penalty lowers its peak by {kw - flat_kw:.2f} kW "
        f"(in the paper {_PUBLISHED_NEEDLESS_KW} kW), for {flat_cost - cost:.2f} EUR more."
    )


def _with_daily_penalty(month: Scenario, fee_per_kw: float) -> Scenario:
    peaks = (PeakCharge(period="day", fee_per_kw=fee_per_kw),)
    return changed(month, tariff=month.tariff.model_copy(update={"peaks": peaks}))


def _solved(plan: Plan) -> Plan:
    if plan.solver_trouble:
        raise BadInput(f"This study needs the solver: {plan.solver_trouble}")
    return plan


def _net_kw(problem: Problem, plan: Plan) -> Floats:
    return problem.net_kw(plan.placements, setpoints=plan.setpoints)


def _row(name: str, problem: Problem, plan: Plan, paper: tuple[float | None, ...] = (None,) * 3) -> Row:
    figures = load_figures(_net_kw(problem, plan))
    return {
        "case": name,
        "kW": figures["peak_kw"],
        "paper kW": paper[0],
        "PAR": figures["peak_to_average"],
        "paper PAR": paper[1],
        "variance": figures["variance"],
        "paper variance": paper[2],
        "EUR": plan.bill.cost if problem.heat else None,  # Stage one knows no heat.
    }
