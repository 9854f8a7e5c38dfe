"""What a charger has told of one of its sockets, and what that socket is to offer."""

import math
from collections.abc import Mapping

from firmware_bridge.devices.device import FRESH_S
from firmware_bridge.devices.driver import DriverContext
from firmware_bridge.devices.ocpp.metering import Metering, Samples
from firmware_bridge.devices.ocpp.profiles import DEFAULT, TRANSACTION, Offer, Profile, transaction_id
from firmware_bridge.devices.ocpp.settings import OcppSettings

_IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
_PLUGGED = ("Preparing", *_IN_TRANSACTION, "Finishing")
_OUT_OF_ORDER = ("Faulted", "Unavailable")
_MOST_CLOCK_ERROR_S = 120
_ASK_AFTER_S = 30


class Connector:
    """The control loop writes `is_steered`, `offer` and `is_planned`. The server's thread writes the rest."""

    def __init__(self, name: str, settings: OcppSettings, context: DriverContext, kw_per_a: float) -> None:
        self.settings, self.identity, self.kw_per_a = settings, settings.identity or name, kw_per_a
        self._now, self._monotonic = context.now, context.monotonic
        self.is_steered = self.is_planned = False
        self.offer: Offer | None = None
        self.tag: str | None = None
        self.status: str | None = None
        self.login_trouble: str | None = None
        self.profile_trouble: str | None = None
        self.heard_s = -math.inf
        self._status_trouble: str | None = None
        self._clock_trouble: str | None = None
        self._is_plugged = self._is_in_transaction = False
        self._transaction_id: int | None = None
        self._metering = Metering()
        self._power = -math.inf, 0.0  # When it was last known, and its kW.

    @property
    def is_heard(self) -> bool:
        """A short break in the link does not take the car out of the plan."""
        return self._monotonic() - self.heard_s <= FRESH_S

    def reading(self) -> Mapping[str, float] | None:
        known_s, kw = self._power
        is_fresh = self._monotonic() - known_s <= FRESH_S
        if not (self.is_heard and self.status) or (self.status == "Charging" and not is_fresh):
            return None
        return {"kw": kw if is_fresh else 0.0, "plugged": float(self._is_plugged)}

    @property
    def trouble(self) -> str | None:
        return self._status_trouble or self._clock_trouble or self.profile_trouble

    @property
    def lacks_meter_values(self) -> bool:
        is_late = self._monotonic() - self._power[0] >= _ASK_AFTER_S
        return is_late and (self._is_in_transaction or not self.status)

    @property
    def waits_for_start(self) -> bool:
        """A planned car is to charge, but the charger waits for a tag."""
        is_due = self.is_planned and self.offer is not None and self.offer.amperes > 0
        return is_due and self.status == "Preparing" and not self._is_in_transaction

    def profiles(self) -> list[Profile]:
        """Some chargers apply a default only to the next transaction, so a running one gets its own."""
        if not self.is_steered:
            return []
        offer = self.offer
        if offer and offer.lapses_s <= self._monotonic():
            offer = None
        # A relative default would give its offer anew to each later car, also with the controller dead.
        default = Profile(DEFAULT, None if self.settings.relative_profiles else offer)
        own = Profile(TRANSACTION, offer, self._transaction_id)
        return [own, default] if self._is_in_transaction else [default]

    def note_status(self, status: str, error: str) -> None:
        self._status_trouble = (
            f"says that it is {status} ({error!r:.40}). See its own manual"
            if status in _OUT_OF_ORDER
            else None
        )
        if status != self.status:
            self._metering.begin_anew()
            if self.status or status != "Charging":  # A charge that is under way has an unknown power.
                self._power = self._monotonic(), 0.0
        if status != "Faulted":
            self._is_plugged = status in _PLUGGED
        if status in _IN_TRANSACTION:
            self._is_in_transaction = True
        elif status in ("Available", "Finishing"):
            self._is_in_transaction, self._transaction_id = False, None
        if status == "Available" or (status == "Preparing" and self.tag is None):
            self.tag = ""
        self.status = status

    def note_start(self, tag: str, time: float) -> int:
        self._transaction_id = transaction_id(self.settings.connector, min(int(time), self._now()))
        self.tag, self._is_in_transaction = tag, True
        return self._transaction_id

    def note_stop(self, transaction: object) -> None:
        if self._transaction_id is not None and transaction == self._transaction_id:
            self._is_in_transaction, self._transaction_id = False, None
            self._power = self._monotonic(), 0.0

    def note_meter_value(self, samples: Samples, time: float, transaction: int | None) -> None:
        ahead_s = time - self._now()
        # An old value was queued while the link was down, or the charger's clock is wrong.
        is_old = ahead_s < -_MOST_CLOCK_ERROR_S
        self._clock_trouble = None
        if ahead_s > _MOST_CLOCK_ERROR_S or (is_old and not self.reading()):
            self._clock_trouble = "dates its meter values over 2 minutes off. Check its clock and time zone"
        if is_old:
            return
        if transaction and not self.status:  # It began before our restart.
            self.note_status("Charging", "")
        if transaction and self._is_in_transaction:
            self._transaction_id = transaction
        if (kw := self._metering.kw(samples, time)) is not None:
            self._power = self._monotonic(), kw
