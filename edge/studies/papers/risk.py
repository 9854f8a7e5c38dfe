"""Mohiti et al.: the forecast errors that a budget covers, and what it does to a month of real ones."""

from dataclasses import dataclass
from functools import partial

from edge.domain.errors import BadInput
from edge.domain.site import Preferences
from edge.planning.assets.heat_store import INDOORS
from edge.planning.comparison import unplanned
from edge.planning.planner import make_plan
from edge.planning.problem import Plan, Problem, Robustness
from edge.planning.solve import Effort
from edge.replay.run import replay
from edge.studies.papers import Inputs, Row, Study, Tick, risk_page
from edge.studies.papers.community import ASSUMED, PAST_DAYS, TABLE_III, Comfort, Community
from edge.studies.papers.monte_carlo import drawn

_BUDGETS, _BUDGET = (0.025, 0.05, 0.1, 0.15), 0.05
_WIDER = (Comfort((22, 28), (55, 85)), Comfort((21, 29), (50, 90)))
_EFFORT = Effort(seconds=600, nodes=50)
_COLUMNS = ("load %", "PV %", "load alone %", "PV alone %", "kW", "EUR", "guarantee")


def run(inputs: Inputs, tick: Tick) -> Study:
    days = min(inputs.most_days, 30)
    community = Community(inputs, days)
    month = community.month()  # First, so that prices that end too soon are found at once.
    day = community.day(TABLE_III)
    budgets = {budget: _guarded(day.problem(), budget) for budget in _BUDGETS}
    narrow = budgets[_BUDGET]
    bands = {TABLE_III: narrow} | {
        comfort: _within(community.day(comfort).problem(), narrow.promise.guaranteed_cost)
        for comfort in _WIDER
    }
    draws = drawn(day, narrow.plan.setpoints, narrow.promise)

    def tell(done: int, share: float) -> None:
        tick((done + share) / 2)

    bills = {"no control": unplanned(month.problem()).bill} | {
        name: _solved(replay(month, partial(tell, done), budget, community.past)).bill
        for done, (name, budget) in enumerate({"no budget": None, _named(_BUDGET): _BUDGET}.items())
    }
    bills["foresight"] = _solved(make_plan(month.problem(), Preferences(), _EFFORT)).bill
    rows = [case.row(_named(budget)) for budget, case in budgets.items()]
    rows += [bands[comfort].row(str(comfort)) for comfort in _WIDER]
    rows += [
        {"case": f"month, {name}", **dict.fromkeys(_COLUMNS), "kW": bill.peak_kw, "EUR": bill.cost}
        for name, bill in bills.items()
    ]
    source = "the file's last days, scaled" if inputs.building else "generated"
    words = {
        "fronts": (
            f"One day of the paper's community, whose plain optimum costs {narrow.promise.plain_cost:.2f} "
            "EUR. A budget buys a front of errors in load and PV, from all on the one to all on the other, "
            "and the fuzzy rule picks a pair."
        ),
        "bands": (
            f"Wider bands than Table III's ({TABLE_III} indoors and in the tank) get the same guarantee as "
            f"its {_named(_BUDGET)}. The rooms' mean is then "
            f"{' and '.join(f'{bands[comfort].indoors_c:.1f}' for comfort in _WIDER)} °C, against "
            f"{narrow.indoors_c:.1f}."
        ),
        "draws": str(draws),
        "month": (
            f"The month is {days} days of the load, the PV and the battery under the rolling controller, "
            f"which forecasts from the {PAST_DAYS} days before and from its meter. Foresight is one "
            f"plan with all of it known. The load and the PV are {source}."
        ),
        "assumed": ASSUMED,
    }
    title = "Mohiti et al., a risk-averse energy community"
    html = risk_page.html(
        title,
        words,
        inputs.generated,
        {_named(budget): (case.plan.risk_front, case.promise) for budget, case in budgets.items()},
        {str(comfort): (case.plan.risk_front, case.promise) for comfort, case in bands.items()},
        draws,
        bills,
    )
    method, *remarks = words.values()
    return Study(title, rows, method, tuple(remarks), html)


@dataclass(frozen=True)
class _Case:
    problem: Problem
    plan: Plan
    promise: Robustness

    @property
    def indoors_c(self) -> float:
        levels_c = self.problem.uses(self.plan.setpoints)[INDOORS].level
        assert levels_c is not None
        return float(levels_c.mean())

    def row(self, name: str) -> Row:
        front, promise, bill = self.plan.risk_front, self.promise, self.plan.bill
        errors = promise.load, promise.pv, front[0].load, front[-1].pv
        figures = *(100 * one for one in errors), bill.peak_kw, bill.cost, promise.guaranteed_cost
        return {"case": name} | dict(zip(_COLUMNS, figures, strict=True))


def _guarded(problem: Problem, budget: float) -> _Case:
    # Unchecked, since a ceiling that was set for another plan may be any share of this one's cost.
    preferences = Preferences().model_copy(update={"risk_budget": budget})
    plan = _solved(make_plan(problem, preferences, _EFFORT))
    assert plan.robustness
    return _Case(problem, plan, plan.robustness)


def _within(problem: Problem, ceiling: float) -> _Case:
    """The risk budget is the whole gap between the plain optimum and the cost ceiling."""
    plain = _solved(make_plan(problem, Preferences(), _EFFORT)).bill.cost
    return _guarded(problem, max(ceiling - plain, 0) / (abs(plain) or 1))


def _solved(plan: Plan) -> Plan:
    if plan.solver_trouble:
        raise BadInput(f"This study needs the solver: {plan.solver_trouble}")
    return plan


def _named(budget: float) -> str:
    return f"{100 * budget:g} % budget"
