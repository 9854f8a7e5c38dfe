"""Reads and steers the panels and the battery of a SunSpec device. A hybrid inverter has both."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from firmware_bridge.devices.device import Refusal
from firmware_bridge.devices.modbus_line import Peer
from firmware_bridge.devices.sunspec_models import Models
from firmware_bridge.modbus import Failure

_INVERTERS = (103, 102, 101, 113, 112, 111)
_ASLEEP, _ASLEEP_IN_701 = (1, 2), (0, 1)  # The states "off" and "sleeping".
_LONGEST_S = 65534
# The controller's setpoints last a slot and a minute. One with a longer timer, or none, is somebody else's.
_LONGEST_OWN_S = 360
_BOTH_LIMITS = 0b11  # StorCtl_Mod has one bit for the limit on charging, and one for that on discharging.
_IN_PERCENT, _IN_WATTS = 0, 1  # WSetMod
# Fronius lists its battery among the DC inputs, as "StCha 3" and "StDisCha 4".
_CHARGING, _DISCHARGING = re.compile(r"st ?cha", re.I), re.compile(r"st ?discha", re.I)


class _Control(NamedTuple):
    """The points that steer one thing. At the lapse, `enable` takes the value of `enable_after`."""

    model: int
    value: str
    timer: str
    enable: str
    enable_after: str | None = None


_CAP = _Control(123, "WMaxLimPct", "WMaxLimPct_RvrtTms", "WMaxLim_Ena")
_DER_CAP = _Control(704, "WMaxLimPct", "WMaxLimPctRvrtTms", "WMaxLimPctEna", "WMaxLimPctEnaRvrt")
_RATES = _Control(124, "OutWRte", "InOutWRte_RvrtTms", "StorCtl_Mod")
_DER_WATTS = _Control(704, "WSet", "WSetRvrtTms", "WSetEna", "WSetEnaRvrt")
_DER_PERCENT = _DER_WATTS._replace(value="WSetPct")


class _Powers(NamedTuple):
    """The battery's is positive when it charges. None is a power that the device does not tell."""

    panels_w: float | None
    battery_w: float | None


class _SunSpecMap:
    """Uses the first of `_controls` that the device implements whole, with its revert timer."""

    _controls: tuple[_Control, ...]
    fault: str | None = None
    _has_steered = False

    def __init__(self, peer: Peer) -> None:
        self._models = Models(peer)

    def check(self, kw: float, valid_s: int) -> None:
        if valid_s > _LONGEST_S:
            raise Refusal(f"its revert timer cannot hold {valid_s} s")

    def steer(self, kw: float, valid_s: int) -> None:
        self._has_steered = True
        with self._afresh() as models:
            if not (control := self._control()):
                raise Failure(self._no_timer, refused=True)
            models.put(control.model, **{control.timer: valid_s})
            models.refresh()
            if not 0 < (models.get(control.model, control.timer) or 0) <= valid_s:
                raise Failure(f"is not steered, since it does not keep its revert timer, {control.timer}")
            if control.enable_after:
                models.put(control.model, **{control.enable_after: 0})
            self._put_setpoint(control, 1000 * kw)
            models.put(control.model, **{control.enable: _BOTH_LIMITS if control is _RATES else 1})

    def release(self, standing_kw: float | None) -> None:
        with self._afresh() as models:
            if (control := self._control()) and (self._has_steered or self._is_left_over(control)):
                models.put(control.model, **{control.enable: 0})

    def _is_left_over(self, control: _Control) -> bool:
        """Whether a setpoint stands that may be ours, from before a restart."""
        timer_s = self._models.get(control.model, control.timer) or 0
        return bool(self._models.get(control.model, control.enable)) and 0 < timer_s <= _LONGEST_OWN_S

    def _put_setpoint(self, control: _Control, watts: float) -> None:
        raise NotImplementedError

    @contextmanager
    def _afresh(self) -> Iterator[Models]:
        self._models.refresh()
        try:
            yield self._models
        except Failure:
            self._models.forget()
            raise

    def _control(self) -> _Control | None:
        return next(
            (one for one in self._controls if self._models.has(one.model, *filter(None, one[1:]))), None
        )

    @property
    def _no_timer(self) -> str:
        models = " or ".join(dict.fromkeys(str(one.model) for one in self._controls))
        return f"is not steered, since it has no setpoint with a revert timer in SunSpec model {models}"

    def _powers(self) -> _Powers:
        """The two add up to the inverter's AC power, which is what the building's meter sees."""
        models, ac_w = self._models, self._ac_w()
        discharge_w = models.get(802, "W")
        if discharge_w is None and not (models.get(124, "WChaMax") or models.get(713, "WHRtg")):
            return _Powers(ac_w, None)
        inputs = list(models.dc_inputs()) if discharge_w is None else []
        if any(_DISCHARGING.match(name) for name, _ in inputs):
            discharge_w = sum(w for name, w in inputs if _DISCHARGING.match(name))
            discharge_w -= sum(w for name, w in inputs if _CHARGING.match(name))
        if discharge_w is not None:
            return _Powers(None if ac_w is None else ac_w - discharge_w, -discharge_w)
        panels_w = sum(w for _, w in inputs)
        return _Powers(panels_w if inputs else None, None if ac_w is None else panels_w - ac_w)

    def _ac_w(self) -> float | None:
        models = self._models
        watts = models.first(*((model, "W") for model in (*_INVERTERS, 701)))
        if watts is None and (
            models.first(*((model, "St") for model in _INVERTERS)) in _ASLEEP
            or models.get(701, "InvSt") in _ASLEEP_IN_701
        ):
            return 0  # Some inverters measure nothing at night.
        return watts

    def _percent_of_rating(self, watts: float) -> float:
        rated_w = self._models.first((121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg"))
        return _percent(watts, rated_w, "its rated power in SunSpec model 120, 121 or 702")


class PanelsMap(_SunSpecMap):
    _controls = (_CAP, _DER_CAP)

    def read(self) -> dict[str, float]:
        with self._afresh():
            powers = self._powers()
            if powers.panels_w is None and powers.battery_w is not None:
                raise Failure(
                    "does not tell the panels' power from the battery's. That takes model 160 or 802"
                )
            if powers.panels_w is None:
                raise Failure("gives no power in SunSpec models 101 to 103, 111 to 113 or 701")
            return {"kw": max(powers.panels_w, 0) / 1000}

    def _put_setpoint(self, control: _Control, watts: float) -> None:
        # The cap is on the AC power, and what a hybrid's battery takes never gets there.
        ac_w = max(watts - (self._powers().battery_w or 0), 0)
        self._models.put(control.model, WMaxLimPct=self._percent_of_rating(ac_w))


class BatteryMap(_SunSpecMap):
    _controls = (_RATES, _DER_WATTS, _DER_PERCENT)
    _has_allowed_grid = False

    def read(self) -> dict[str, float]:
        with self._afresh() as models:
            percent = models.first((124, "ChaState"), (713, "SoC"), (802, "SoC"))
            if percent is None or (watts := self._powers().battery_w) is None:
                raise Failure("gives no battery's level and power in SunSpec model 124, 713 or 802")
            self.fault = None if self._control() else self._no_timer
            return {"kw": watts / 1000, "percent": percent}

    def release(self, standing_kw: float | None) -> None:
        super().release(standing_kw)
        if self._has_allowed_grid and self._models.has(124, "ChaGriSet"):
            self._models.put(124, ChaGriSet=0)
            self._has_allowed_grid = False

    def _put_setpoint(self, control: _Control, watts: float) -> None:
        models = self._models
        if control is _RATES:
            percent = _percent(watts, models.get(124, "WChaMax"), "WChaMax in SunSpec model 124")
            if watts > 0 and models.get(124, "ChaGriSet") == 0:
                self._has_allowed_grid = True
                models.put(124, ChaGriSet=1)
            # Two limits that meet leave one power. Written apart, they would cross, which a device refuses.
            models.put(124, OutWRte=-percent, InWRte=percent)
            return
        ac_w = max(self._powers().panels_w or 0, 0) - watts
        if control is _DER_WATTS:
            models.put(704, WSetMod=_IN_WATTS, WSet=ac_w)
        else:
            models.put(704, WSetPct=self._percent_of_rating(ac_w))
            models.put(704, WSetMod=_IN_PERCENT)


def _percent(watts: float, rated_w: float | None, source: str) -> float:
    if not rated_w:
        raise Failure(f"is not steered, since it does not give {source}", refused=True)
    return min(max(100 * watts / rated_w, -100), 100)
