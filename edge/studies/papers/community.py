"""The energy community of Mohiti et al.: one day with heat and power, and a month with only its battery."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, SLOT, Floats, Instant, day_start, iso, local
from edge.feeds.building import read_building
from edge.scenario import Scenario
from edge.scenario.generated import ZONE
from edge.studies.papers import Inputs

PAST_DAYS = 28

# Table III, read as the figures of one home.
_CHP_KW, _ELECTRIC_EFFICIENCY = 0.4, 0.2
_BATTERY_KW, _BATTERY_EFFICIENCY, _LEAST_CHARGE, _MOST_CHARGE = 1.5, 0.95, 0.2, 0.9
_TANK_LITRES, _KWH_PER_DEGREE, _DEGREES_PER_KW = 150, 0.525, 18
_FUEL_PER_KWH = 0.0353  # 0.353 SEK.

# The paper has the rest only in figures, or not at all.
_HOMES, _MEAN_KW, _BATTERY_KWH = 20, 1.0, 3.0
_CHP_LEAST_KW, _CHP_RAMP_KW, _HEAT_EFFICIENCY = 0.1, 0.2, 0.7
_BOILER_KW, _BOILER_EFFICIENCY, _MOST_HEAT_KW = 0.5, 0.9, 4.0
_HEAT_BOUGHT, _HEAT_SOLD, _ENERGY_FEE, _PEAK_FEE = 0.07, 0.03, 0.05, 6.0

ASSUMED = (
    f"Table III is garbled, and is read as one of {_HOMES} homes: a CHP of {_CHP_KW} kW at "
    f"{_ELECTRIC_EFFICIENCY:.0%}, a battery of {_BATTERY_KW} kW at {_BATTERY_EFFICIENCY:.0%} that stays "
    f"{_LEAST_CHARGE:.0%} to {_MOST_CHARGE:.0%} full, a tank of {_TANK_LITRES} litres, and "
    f"{_KWH_PER_DEGREE} kWh/°C and {_DEGREES_PER_KW} °C/kW indoors. Fuel costs {_FUEL_PER_KWH} EUR/kWh. "
    f"Made up, for each home: a mean load of {_MEAN_KW:g} kW; the battery's {_BATTERY_KWH:g} kWh; the CHP's "
    f"least {_CHP_LEAST_KW} kW, ramp of {_CHP_RAMP_KW} kW/h and {_HEAT_EFFICIENCY:.0%} of heat; a boiler of "
    f"{_BOILER_KW} kW at {_BOILER_EFFICIENCY:.0%}; {_MOST_HEAT_KW:g} kW at most into the tank and into the "
    f"rooms; the weather and the hot water. Heat is bought at {_HEAT_BOUGHT} and sold at {_HEAT_SOLD} "
    f"EUR/kWh. Power has a fee of {_ENERGY_FEE} EUR/kWh, and {_PEAK_FEE:g} EUR/kW on a month's highest "
    "hour, of which the day pays a thirtieth."
).replace("%", " %")


@dataclass(frozen=True)
class Comfort:
    indoors_c: tuple[float, float]
    tank_c: tuple[float, float]

    def __str__(self) -> str:
        return "{:g}-{:g}, {:g}-{:g} °C".format(*self.indoors_c, *self.tank_c)


TABLE_III = Comfort((23, 27), (60, 80))


class Community:
    """`past` is the load and the PV of the weeks before the prices' first day."""

    def __init__(self, inputs: Inputs, days: int) -> None:
        self._inputs, self._days = inputs, days
        # A clock change would move the load against the sun, which it did not do where it was measured.
        self._zone = ZoneInfo(f"Etc/GMT-{local(inputs.start, ZONE).strftime('%z')[2]}")
        first = inputs.start - PAST_DAYS * DAY
        hours = (day_start(inputs.start, ZONE, days) - first) // HOUR
        load_kw, pv_kw = (
            _measured(inputs.building, self._zone, first, hours) if inputs.building else _generated(hours)
        )
        load_kw, pv_kw = np.array([load_kw, pv_kw]) * _HOMES * _MEAN_KW / load_kw.mean()
        known = PAST_DAYS * 24
        self._load_kw, self._pv_kw = load_kw[known:], pv_kw[known:]
        self.past = {
            "load": Series.regular(first, HOUR, load_kw[:known]),
            "pv": Series.regular(first, HOUR, pv_kw[:known]),
        }

    def month(self) -> Scenario:
        return self._scenario(self._days, {"period": "month", "fee_per_kw": _PEAK_FEE}, timezone=self._zone)

    def day(self, comfort: Comfort) -> Scenario:
        """The month's first day. Its load and PV serve as the forecasts."""
        hour = np.arange(0.5, 25, dtype=np.float64)
        water_kw = 0.1 + np.sum([1.2 * _bump(hour, 7, 1), 0.8 * _bump(hour, 20, 1.5)], axis=0)
        chp = {
            "id": "chp",
            "max_kw": _HOMES * _CHP_KW,
            "min_kw": _HOMES * _CHP_LEAST_KW,
            "initial_kw": _HOMES * _CHP_LEAST_KW,
            "ramp_kw_per_hour": _HOMES * _CHP_RAMP_KW,
            "electric_efficiency": _ELECTRIC_EFFICIENCY,
            "heat_efficiency": _HEAT_EFFICIENCY,
        }
        boiler = {"id": "boiler", "max_kw": _HOMES * _BOILER_KW, "efficiency": _BOILER_EFFICIENCY}
        fuel = {"fuel_per_kwh": _FUEL_PER_KWH}
        shell = {"kwh_per_degree": _HOMES * _KWH_PER_DEGREE, "loss_kw_per_degree": _HOMES / _DEGREES_PER_KW}
        return self._scenario(
            1,
            {"period": "day", "fee_per_kw": _PEAK_FEE / 30},
            chps=[chp | fuel],
            boilers=[boiler | fuel],
            tank=_band(*comfort.tank_c) | {"litres": _HOMES * _TANK_LITRES},
            indoors=_band(*comfort.indoors_c) | shell,
            district_heating={"price_per_kwh": _HEAT_BOUGHT, "sell_per_kwh": _HEAT_SOLD},
            outdoor_c=self._hourly(10 * _bump(hour, 14, 4)),
            hot_water=self._hourly(_HOMES * water_kw),
        )

    def _scenario(self, days: int, peak: dict[str, Any], **keys: Any) -> Scenario:
        kwh = _HOMES * _BATTERY_KWH
        battery = {
            "id": "battery",
            "max_kw": _HOMES * _BATTERY_KW,
            "efficiency": _BATTERY_EFFICIENCY,
            "min_kwh": _LEAST_CHARGE * kwh,
            "initial_kwh": (_LEAST_CHARGE + _MOST_CHARGE) / 2 * kwh,
            "capacity_kwh": _MOST_CHARGE * kwh,
        }
        return self._inputs.scenario(
            0,
            days,
            slot_minutes=60,
            tariff={"energy_fee": _ENERGY_FEE, "spot_minutes": 60, "peaks": [peak]},
            jobs=[],
            batteries=[battery],
            base_load=self._hourly(self._load_kw),
            pv=self._hourly(self._pv_kw),
            **keys,
        )

    def _hourly(self, values: Floats) -> dict[str, Any]:
        return {"start": self._inputs.at(0, 0), "step_minutes": 60, "values": values.tolist()}


def _band(min_c: float, max_c: float) -> dict[str, float]:
    return {
        "min_c": min_c,
        "max_c": max_c,
        "initial_c": (min_c + max_c) / 2,
        "max_kw": _HOMES * _MOST_HEAT_KW,
    }


def _bump(hour: Floats, peak_hour: float, width_hours: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((hour - peak_hour) / width_hours) ** 2))


def _generated(hours: int) -> tuple[Floats, Floats]:
    """Evenings and clouds differ from day to day, so that a forecast has something to miss."""
    day, hour = np.arange(hours) // 24, np.arange(0.5, hours, dtype=np.float64) % 24
    # A row for each day, so that a shorter study begins with the same days.
    chance = np.random.default_rng(0).random((day[-1] + 1, 26))
    evening, sun, noise = chance[day, 0], chance[day, 1], chance[:, 2:].ravel()[:hours]
    at_home = 1 + 0.6 * _bump(hour, 7.5, 1.2) + (0.8 + evening) * _bump(hour, 19, 2.2)
    return at_home * (0.85 + 0.3 * noise), (0.3 + sun) * np.maximum(1 - ((hour - 13) / 6.5) ** 2, 0)


def _measured(path: Path, zone: ZoneInfo, first: Instant, hours: int) -> tuple[Floats, Floats]:
    """The file's last days that fall on the same weekdays as those from `first`."""
    measured, end = read_building(path, zone), first + hours * HOUR
    last = int(measured.load_kw.ends.max(initial=0))
    times = np.arange(first, end, SLOT) + (last - end) // (7 * DAY) * 7 * DAY
    columns = []
    for name, series in (("load_kw", measured.load_kw), ("pv_kw", measured.pv_kw)):
        if not len(series):
            raise BadInput(f"{path}: has no {name}; this study weighs errors in the load against the PV's")
        kw = series.at(times)
        for time in times[np.isnan(kw)].tolist():
            raise BadInput(
                f"{path}: has no {name} for {iso(time, zone)}; it must end with "
                f"{round(hours / 24) + 7} days that have no gap"
            )
        columns.append(np.maximum(kw, 0).reshape(hours, -1).mean(axis=1))
        if not columns[-1][PAST_DAYS * 24 :][:23].any():
            day = iso(int(times[0]) + PAST_DAYS * DAY, zone)[:10]
            raise BadInput(f"{path}: {name} is zero on all of {day}, the day whose errors are studied")
    return columns[0], columns[1]
