"""One connector of an OCPP charger, as the controller sees it."""

import math
from collections.abc import Mapping

from firmware_bridge.box import BoxError
from firmware_bridge.devices.device import FRESH_S, Device
from firmware_bridge.devices.driver import DriverContext
from firmware_bridge.devices.ocpp.connector import Connector
from firmware_bridge.devices.ocpp.profiles import Offer, in_tenths
from firmware_bridge.devices.ocpp.server import CentralSystem
from firmware_bridge.devices.ocpp.settings import LEAST_A, OcppSettings

# A car with no plan is offered the full rate for `_FREE_S`, and again when `_RENEW_S` of that is left.
_FREE_S, _RENEW_S = 300, 60
# A car that has just been heard of may have a plan that is still being made, as after a restart.
_PLANNING_S = 15
# A repeated setpoint needs no new profile if its end has moved by less than this.
_SAME_END_S = 3


class OcppCharger(Device):
    def __init__(self, device_id: str, settings: OcppSettings, context: DriverContext) -> None:
        if not context.rating:
            raise BoxError(f"{device_id}: an OCPP charger needs its lines.")
        self._name, self._rating, self._monotonic = device_id, context.rating, context.monotonic
        self._opened_s = self._without_car_s = context.monotonic()
        self._connector = Connector(device_id, settings, context, self._rating.kw_per_a)
        self._system, self._is_open = CentralSystem.join(self._connector, context), True

    def reading(self) -> Mapping[str, float] | None:
        return self._connector.reading()

    @property
    def tag(self) -> str | None:
        return self._connector.tag

    def order(self, kw: float | None, valid_s: int) -> None:
        if kw is None or valid_s <= 0 or not math.isfinite(kw):
            self._offer(None, is_planned=False)
            return
        offer, standing = Offer(self._amperes(kw), self._monotonic() + valid_s), self._connector.offer
        if (
            standing
            and standing.amperes == offer.amperes
            and abs(standing.lapses_s - offer.lapses_s) < _SAME_END_S
        ):
            offer = standing
        self._offer(offer, is_planned=True)

    def run_free(self, is_guarded: bool) -> None:
        """A car with no plan gets more than the fallback only while the guard could trim it."""
        now_s, offer = self._monotonic(), self._connector.offer
        if not (self.reading() or {}).get("plugged"):
            self._without_car_s = now_s
        if not is_guarded or now_s - self._without_car_s < _PLANNING_S:
            offer = None
        elif not offer or offer.lapses_s - now_s <= _RENEW_S:
            offer = Offer(self._amperes(self._rating.max_kw), now_s + _FREE_S)
        self._offer(offer, is_planned=False)

    @property
    def fault(self) -> str | None:
        trouble = self._system.trouble or (self._connector.trouble if self.reading() else self._why_silent())
        return trouble and f"{self._name} {trouble}."

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._system.leave()

    def _offer(self, offer: Offer | None, is_planned: bool) -> None:
        connector = self._connector
        connector.offer, connector.is_planned, connector.is_steered = offer, is_planned, True

    def _amperes(self, kw: float) -> float:
        max_kw, kw_per_a = self._rating.max_kw, self._rating.kw_per_a
        amperes = min(kw, max_kw) / kw_per_a
        # 11 kW is the trade's name for 16 A, which is 11.04 kW.
        if kw >= max_kw and math.isclose(amperes, round(amperes), rel_tol=0.01):
            amperes = round(amperes)
        amperes = in_tenths(amperes)
        return amperes if amperes >= LEAST_A else 0.0

    def _why_silent(self) -> str | None:
        connector, settings = self._connector, self._connector.settings
        is_early = self._monotonic() - self._opened_s <= FRESH_S
        if connector.is_heard:
            lacking = (
                "charges, but sends no meter values. Set its MeterValueSampleInterval to 60 or less"
                if connector.status
                else f"says nothing of connector {settings.connector}. Check ocpp.connector, or restart it"
            )
            return connector.trouble or (None if is_early else lacking)
        if connector.login_trouble or (is_early and self._system.stranger is None):
            return connector.login_trouble
        advice = f"is not connected. Its central system must be {settings.url(self._name)}"
        if settings.certificate:
            advice += ", and it must trust the certificate"
        if (stranger := self._system.stranger) is not None:
            advice += f". A charger called {stranger!r} was refused; if this is that one, set ocpp.identity"
        return advice
