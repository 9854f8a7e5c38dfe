"""The building of Fotouhi Ghazvini et al. 2024, with its one day of cars and appliances repeated."""

import random
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.examples import WASHES
from edge.domain.tariff import PeakCharge
from edge.domain.time import DAY, HOUR, Floats, day_start, iso, local
from edge.feeds.building import read_building
from edge.planning.assets.ev import ScenarioEv
from edge.planning.comparison import unplanned
from edge.planning.month_ahead import Flexibility
from edge.scenario import Scenario
from edge.scenario.generated import ZONE
from edge.studies.papers import Inputs

# The paper's Table 1.
_BATTERY = {"max_kw": 4.5, "capacity_kwh": 7.2, "efficiency": 0.92, "initial_kwh": 2, "min_kwh": 0.6}
# Table 2: per cent at arrival and departure, kW, efficiency, kWh, and the stay.
_CARS = (
    (19, 86, 3.0, 0.92, 16, "07:42-12:20"),
    (27, 82, 3.2, 0.92, 22, "10:33-17:15"),
    (31, 80, 6.6, 0.89, 24, "22:16-06:45"),
    (18, 62, 4.0, 0.93, 30, "18:58-01:05"),
)
# Table 3.
_WINDOWS = {
    "washer": ("08:53-18:50", "17:36-22:35", "22:58-06:15", "20:02-00:05"),
    "dishwasher": ("23:39-06:55", "07:13-12:45", "12:36-20:45"),
}
# Sections 4 and 5.
_PANELS_KW, _MEAN_KW, _DAY_BEGINS = 18, 9.02, 7
PEAK_CHARGE = PeakCharge(period="month", fee_per_kw=16)

# The paper has the rest only in figures, or not at all, so it is made up.
FLEXIBILITY = Flexibility(down_kw=3, up_kw=3)
_ENERGY_FEE = 0.05
_PROGRAMS = {
    "washer": WASHES["cotton-60"],
    "dishwasher": {"step_minutes": 15, "kw": [2.0, 0.7, 0.1, 2.0, 0.5]},
}
_HEATING = {
    "heat_pumps": [{"id": "heat-pump", "max_kw": 3}],
    "district_heating": {"price_per_kwh": 0.07, "efficiency": 0.95},
}
_WINTER_TIME = ZoneInfo("Etc/GMT-1")


def month(inputs: Inputs, days: int, slot_minutes: int) -> Scenario:
    """The other load is scaled so that the meter's mean without control is the paper's."""
    hours = (day_start(inputs.start, ZONE, days) - inputs.start) // HOUR
    hourly = _generated(hours) | (_measured(inputs.building, hours) if inputs.building else {})
    load_kw = hourly.pop("base_load")
    stays = {"jobs": list(_jobs(inputs, days)), "evs": list(_cars(inputs, days))}

    def scenario(**kw: Floats) -> Scenario:
        frame = {"start": inputs.at(0, 0), "step_minutes": 60}
        return inputs.scenario(
            0,
            days,
            slot_minutes=slot_minutes,
            tariff={"energy_fee": _ENERGY_FEE, "spot_minutes": 60, "peaks": [PEAK_CHARGE]},
            programs=_PROGRAMS,
            batteries=[{"id": "battery"} | _BATTERY],
            **_HEATING,
            **stays,
            **{name: frame | {"values": values.tolist()} for name, values in (hourly | kw).items()},
        )

    rest_kw = float(uncontrolled_kw(scenario()).mean())
    return scenario(base_load=load_kw * (_MEAN_KW - rest_kw) / load_kw.mean())


def day(whole: Scenario, number: int) -> Scenario:
    """The 24 hours from 07:00 on that day of the month, at the paper's 5-minute slots."""
    start = day_start(whole.start, ZONE, number) + _DAY_BEGINS * HOUR
    end = start + DAY
    return changed(
        whole,
        start=start,
        end=end,
        slot_minutes=5,
        jobs=tuple(job for job in whole.jobs if start < job.deadline <= end),
        evs=tuple(ev for ev in whole.of_type(ScenarioEv) if start < ev.departure <= end),
    )


def changed(scenario: Scenario, **keys: Any) -> Scenario:
    """A copy with those keys replaced. `model_copy` would keep the cached grid and jobs."""
    return Scenario.model_construct(
        **{name: getattr(scenario, name) for name in Scenario.model_fields} | keys
    )


def uncontrolled_kw(scenario: Scenario) -> Floats:
    problem = scenario.problem()
    plan = unplanned(problem)
    return problem.net_kw(plan.placements, setpoints=plan.setpoints)


def _stays(inputs: Inputs, days: int, window: str) -> Iterator[tuple[int, str, str]]:
    """The cars' stays, repeated each day, except a last night that would pass the end."""
    first, last = (int(time[:2]) + int(time[3:]) / 60 for time in window.split("-"))
    overnight = last < first
    for number in range(days - overnight):
        yield number + 1, inputs.at(number, first), inputs.at(number + overnight, last)


def _jobs(inputs: Inputs, days: int) -> Iterator[dict[str, Any]]:
    for kind, windows in _WINDOWS.items():
        for index, window in enumerate(windows, 1):
            for number, loaded, deadline in _stays(inputs, days, window):
                names = {"id": f"{kind}-{index} {number}", "machine": f"{kind}-{index}", "program": kind}
                yield names | {"known_at": loaded, "earliest": loaded, "deadline": deadline}


def _cars(inputs: Inputs, days: int) -> Iterator[dict[str, Any]]:
    for index, (arrives, leaves, kw, efficiency, kwh, window) in enumerate(_CARS, 1):
        for number, arrival, departure in _stays(inputs, days, window):
            yield {
                "id": f"car-{index} {number}",
                "capacity_kwh": kwh,
                "initial_kwh": kwh * arrives / 100,
                "target_kwh": kwh * leaves / 100,
                "max_kw": kw,
                "efficiency": efficiency,
                "arrival": arrival,
                "departure": departure,
            }


def _generated(hours: int) -> dict[str, Floats]:
    """A Swedish December by the hour. The load has its shape, but not yet its size."""
    hour = np.arange(hours) % 24 + 0.5

    def drift(cause: str, period_hours: int) -> Floats:
        rng, knots = random.Random(cause), np.arange(0, hours + period_hours, period_hours)
        return np.interp(np.arange(hours), knots, [rng.random() for _ in knots])

    def bump(peak_hour: float, width_hours: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((hour - peak_hour) / width_hours) ** 2))

    outdoor_c = -6 + 13 * drift("weather", 48) + 2 * bump(14, 3)
    at_home = 1 + 0.6 * bump(7.5, 1.2) + 1.6 * bump(19, 2.2) * (0.4 + drift("evening", 24))
    return {
        "base_load": at_home * (0.75 + 0.5 * drift("cooking", 1)),
        "pv": _PANELS_KW * 0.3 * drift("cloud", 24) * np.maximum(1 - ((hour - 12) / 3.5) ** 2, 0),
        "outdoor_c": outdoor_c,
        "space_heating": 0.6 * (17 - outdoor_c),
        "hot_water": 1 + 4 * bump(7, 1) + 3 * bump(20, 2),
    }


def _measured(path: Path, hours: int) -> dict[str, Floats]:
    """From the file's first December, or else its first whole day. Its highest PV is the panels' rating."""
    measured = read_building(path, _WINTER_TIME)
    load_kw, pv_kw = measured.load_kw, measured.pv_kw
    first = day_start(int(load_kw.starts[0]) - 1, _WINTER_TIME, 1)
    year = local(first, _WINTER_TIME).year
    december = int(datetime(year, 12, 1, tzinfo=_WINTER_TIME).timestamp())
    start = december if first <= december <= load_kw.ends[-1] - hours * HOUR else first
    times = np.arange(start, start + hours * HOUR, 5 * 60)
    columns = {"load_kw": load_kw.at(times), "pv_kw": pv_kw.at(times) if len(pv_kw) else 0.0 * times}
    for name, kw in columns.items():
        for time in times[np.isnan(kw)].tolist():
            when = iso(time, _WINTER_TIME)
            raise BadInput(f"{path}: has no {name} for {when}; it must cover {hours // 24} days")
    load, pv = (np.maximum(kw, 0).reshape(hours, -1).mean(axis=1) for kw in columns.values())
    if not load.any():
        raise BadInput(f"{path}: load_kw is zero on all those days")
    return {"base_load": load, "pv": pv * _PANELS_KW / (pv_kw.values.max(initial=0) or 1)}
