"""One connection of a charger: its messages are answered, and its profiles are kept up to date."""

import asyncio
import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeVar, cast

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.server import ServerConnection

from firmware_bridge.devices.driver import DriverContext
from firmware_bridge.devices.ocpp.connector import Connector
from firmware_bridge.devices.ocpp.metering import ENERGY, POWER
from firmware_bridge.devices.ocpp.profiles import DEFAULT, Dialect, Profile, timestamp, transaction_id

STEP_S = 0.5
MESSAGE_GAP_S = 0.02
_ANSWER_S = 10
_BOOT_STEPS = 4  # A charger that has just booted takes no request until its BootNotification is answered.
_AGAIN_S = 30
_CLOCK_SET_S = 30
_HEARTBEAT_S = 60
_SAMPLE_INTERVALS_S = (10, 30, 60)  # Easee takes none under 30.
_MOST_STRAY_ANSWERS = 20
_OWN_TAG = "laundry"
_STACK_LEVEL, _UNIT = "ChargeProfileMaxStackLevel", "ChargingScheduleAllowedChargingRateUnit"
_ACCEPTED = {"status": "Accepted"}
_Handler = TypeVar("_Handler")

# The libraries log whole messages and headers, which hold tags and passwords.
SILENT = logging.Logger("ocpp")
SILENT.disabled = True


def _answers(action: str) -> Callable[[_Handler], _Handler]:
    """The schemas are not enforced, since chargers break them in harmless ways, as with a long name."""
    return cast(Callable[[_Handler], _Handler], on(action, skip_schema_validation=True))


class Session(ChargePoint):  # type: ignore[misc]
    def __init__(
        self, connection: ServerConnection, connectors: Mapping[int, Connector], context: DriverContext
    ) -> None:
        super().__init__("", connection, _ANSWER_S, SILENT)
        self.connection, self._connectors = connection, connectors
        self._now, self._monotonic = context.now, context.monotonic
        self._has_booted = self._is_configured = False
        self._abilities: dict[str, str] | None = None
        # By connector and purpose: the last profile sent, when, and whether it was accepted.
        self._sent: dict[tuple[int, str], tuple[Profile, float, bool]] = {}
        self._asked_s: dict[tuple[int, str], float] = {}
        self._clock_offset_s = self._now() - self._monotonic()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            managing = tasks.create_task(self._manage())
            await self._listen()
            managing.cancel()

    @property
    def has_sent_all(self) -> bool:
        return not any(self._due(one) for one in self._connectors.values())

    async def _listen(self) -> None:
        async for message in self.connection:
            self._note_alive()
            with suppress(TypeError, ValueError, RecursionError):  # It is no OCPP, and cannot be answered.
                await self.route_message(message)
            if self._response_queue.qsize() > _MOST_STRAY_ANSWERS:
                return
            await asyncio.sleep(MESSAGE_GAP_S)

    def _note_alive(self) -> None:
        for connector in self._connectors.values():
            connector.heard_s = self._monotonic()

    async def _manage(self) -> None:
        for _ in range(_BOOT_STEPS):
            await asyncio.sleep(0 if self._has_booted else STEP_S)
        while True:
            self._note_alive()  # The connection's pings would have closed it otherwise.
            self._follow_clock()
            if self._abilities is None:
                await self._learn_abilities()
            for connector in self._connectors.values():
                await self._send_profiles(connector)
                await self._prompt(connector)
            if not self._is_configured and any(one.is_steered for one in self._connectors.values()):
                self._is_configured = True
                await self._configure_metering()
            await asyncio.sleep(STEP_S)

    def _follow_clock(self) -> None:
        """Profiles are sent anew when the clock is set. One that is dated in the future limits nothing."""
        offset_s = self._now() - self._monotonic()
        if abs(offset_s - self._clock_offset_s) > _CLOCK_SET_S:
            self._clock_offset_s = offset_s
            self._sent.clear()

    async def _learn_abilities(self) -> None:
        answer = await self._ask(call.GetConfiguration([_STACK_LEVEL, _UNIT]))
        self._abilities = {}
        with suppress(AttributeError, KeyError, TypeError):
            self._abilities = {one["key"].lower(): str(one.get("value")) for one in answer.configuration_key}
        for number in self._connectors:  # It may have changed while the link was down.
            await self._trigger("StatusNotification", number)

    def _due(self, connector: Connector) -> list[Profile]:
        def is_due(profile: Profile) -> bool:
            key = connector.settings.connector, profile.purpose
            last, sent_s, is_accepted = self._sent.get(key, (None, 0, False))
            return profile != last or (not is_accepted and self._monotonic() - sent_s >= _AGAIN_S)

        return [profile for profile in connector.profiles() if is_due(profile)]

    async def _send_profiles(self, connector: Connector) -> None:
        number = connector.settings.connector
        for profile in self._due(connector):
            message = self._dialect(connector).message(profile, self._now(), self._monotonic())
            is_accepted = await self._accepts(call.SetChargingProfile(number, message))
            self._sent[number, profile.purpose] = profile, self._monotonic(), is_accepted
        # The default alone is enough for a charger that takes no other, unless it holds only the fallback.
        refused = [
            profile
            for profile in connector.profiles()
            if (sent := self._sent.get((number, profile.purpose))) and not sent[2]
        ]
        is_serious = any(one.purpose == DEFAULT or connector.settings.relative_profiles for one in refused)
        connector.profile_trouble = (
            "refuses its charging profile, so it may not fall back either. "
            "Switch its smart charging on, or try ocpp.stack_level = 0 or ocpp.relative_profiles"
            if is_serious
            else None
        )

    def _dialect(self, connector: Connector) -> Dialect:
        settings, abilities = connector.settings, self._abilities or {}
        level = settings.stack_level
        if level is None:  # The highest, so that no profile from an earlier central system overrules ours.
            highest = abilities.get(_STACK_LEVEL.lower(), "").strip()
            level = int(highest) if highest.isdecimal() and len(highest) < 10 else 0
        takes_watts = abilities.get(_UNIT.lower(), "").strip().lower() in ("power", "w")
        watts_per_a = 1000 * connector.kw_per_a if takes_watts else None
        return Dialect(
            settings.connector, settings.fallback_a, level, settings.relative_profiles, watts_per_a
        )

    async def _prompt(self, connector: Connector) -> None:
        """Asks for what the charger has not done by itself."""
        number = connector.settings.connector
        if not connector.status:
            await self._trigger("StatusNotification", number)
        if connector.lacks_meter_values:
            await self._trigger("MeterValues", number)
        if connector.waits_for_start and self._may_ask(number, "start"):
            await self._ask(call.RemoteStartTransaction(_OWN_TAG, number))

    async def _trigger(self, message: str, number: int) -> None:
        if self._may_ask(number, message):
            await self._ask(call.TriggerMessage(message, number))

    def _may_ask(self, number: int, what: str) -> bool:
        if may := self._monotonic() - self._asked_s.get((number, what), -math.inf) >= _AGAIN_S:
            self._asked_s[number, what] = self._monotonic()
        return may

    async def _configure_metering(self) -> None:
        """Sampling is off by default in some chargers, and one unknown measurand spoils a whole list."""
        for key, choices in (
            ("MeterValuesSampledData", (f"{POWER},{ENERGY}", POWER, ENERGY)),
            ("MeterValueSampleInterval", _SAMPLE_INTERVALS_S),
        ):
            for choice in choices:
                if await self._accepts(call.ChangeConfiguration(key, str(choice))):
                    break

    async def _accepts(self, request: object) -> bool:
        return getattr(await self._ask(request), "status", None) in ("Accepted", "RebootRequired")

    async def _ask(self, request: object) -> Any:
        """None if the answer is an error, is malformed or does not come."""
        with suppress(TimeoutError, TypeError, RecursionError):
            return await self.call(request, skip_schema_validation=True)
        return None

    def _time(self, text: object) -> float:
        with suppress(ValueError, OverflowError):
            time = datetime.fromisoformat(str(text))
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        return self._now()

    @_answers("BootNotification")
    def _on_boot(self, **_: object) -> call_result.BootNotification:
        self._has_booted, self._is_configured, self._abilities = True, False, None
        self._sent.clear()  # It may have lost its profiles.
        return call_result.BootNotification(timestamp(self._now()), _HEARTBEAT_S, **_ACCEPTED)

    @_answers("Heartbeat")
    def _on_heartbeat(self, **_: object) -> call_result.Heartbeat:
        return call_result.Heartbeat(timestamp(self._now()))

    @_answers("StatusNotification")
    def _on_status(
        self, connector_id: int, status: object, error_code: object = "", **_: object
    ) -> call_result.StatusNotification:
        if connector := self._connectors.get(connector_id):
            connector.note_status(str(status), str(error_code))
        return call_result.StatusNotification()

    @_answers("Authorize")
    def _on_authorize(self, **_: object) -> call_result.Authorize:
        return call_result.Authorize(_ACCEPTED)

    @_answers("StartTransaction")
    def _on_start(
        self, connector_id: int, id_tag: object = "", timestamp: object = None, **_: object
    ) -> call_result.StartTransaction:
        if connector := self._connectors.get(connector_id):
            return call_result.StartTransaction(
                connector.note_start(str(id_tag), self._time(timestamp)), _ACCEPTED
            )
        return call_result.StartTransaction(transaction_id(0, self._now()), _ACCEPTED)

    @_answers("StopTransaction")
    def _on_stop(self, transaction_id: object = None, **_: object) -> call_result.StopTransaction:
        for connector in self._connectors.values():
            connector.note_stop(transaction_id)
        return call_result.StopTransaction(_ACCEPTED)

    @_answers("MeterValues")
    def _on_meter_values(
        self, connector_id: int, meter_value: Any = (), transaction_id: object = None, **_: object
    ) -> call_result.MeterValues:
        transaction = transaction_id if isinstance(transaction_id, int) and transaction_id > 0 else None
        if connector := self._connectors.get(connector_id):
            # Some chargers give each phase a meter value of its own, with the same time.
            by_time: dict[float, list[Any]] = {}
            for one in meter_value:
                by_time.setdefault(self._time(one.get("timestamp")), []).extend(one.get("sampled_value", ()))
            for time in sorted(by_time):
                connector.note_meter_value(by_time[time], time, transaction)
        return call_result.MeterValues()

    @_answers("DataTransfer")
    def _on_data_transfer(self, **_: object) -> call_result.DataTransfer:
        return call_result.DataTransfer("UnknownVendorId")

    @_answers("FirmwareStatusNotification")
    def _on_firmware_status(self, **_: object) -> call_result.FirmwareStatusNotification:
        return call_result.FirmwareStatusNotification()

    @_answers("DiagnosticsStatusNotification")
    def _on_diagnostics_status(self, **_: object) -> call_result.DiagnosticsStatusNotification:
        return call_result.DiagnosticsStatusNotification()

    @_answers("SecurityEventNotification")
    def _on_security_event(self, **_: object) -> call_result.SecurityEventNotification:
        return call_result.SecurityEventNotification()
