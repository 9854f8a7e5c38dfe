"""The topics and payloads of each kind of plug."""

import json
import re
from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.connections.plug import Plug
from firmware_bridge.meters.payloads import number, pick, total

Request = tuple[str, str]  # topic and payload

_NO_METER = "answers, but does not measure power. Use a model that does."
_NO_SWITCH = 'only measures, so it cannot switch the supply. Use another driver than "mains".'


@dataclass(frozen=True)
class Report:
    """What one message says. If it is a reply, `answers` is the number of our question.

    `why_no_power` and `why_no_switch` are ends of sentences that begin with the plug's name.
    """

    watts: float | None = None
    on: bool | None = None
    offline: bool = False
    answers: int | None = None
    ask_again: bool = False  # The dialect has learnt a better question.
    why_no_power: str | None = None
    why_no_switch: str | None = None


class Dialect(Protocol):
    topics: list[str]
    lag_s: float  # How old the power in an answer may be.

    def ask(self, question: int) -> list[Request]: ...

    def switch(self, on: bool) -> Request: ...

    def read(self, topic: str, value: object, last_question: int) -> Report: ...


class Shelly:
    """Uses RPC, which is enabled by default, unlike the status topics.

    Most models measure in their switch. One that does not is asked for the status of all its components.
    """

    lag_s = 0.0
    _POWER_KEYS = (("switch", "apower"), ("pm1", "apower"), ("em1", "act_power"))

    def __init__(self, plug: Plug, switches_supply: bool) -> None:
        self._prefix, self._channel, self._id = plug.topic, plug.channel, plug.channel or 0
        self._sender, self._switch = f"{plug.topic}/laundry-{self._id}", f"switch:{self._id}"
        self._switches_supply = switches_supply
        self._switch_measures: bool | None = None  # Not known until it has answered.
        self.topics = [f"{self._sender}/rpc", f"{plug.topic}/events/rpc", f"{plug.topic}/online"]

    def ask(self, question: int) -> list[Request]:
        if self._switch_measures is False:
            return [self._call(question, "Shelly.GetStatus")]
        return [self._call(question, "Switch.GetStatus", id=self._id)]

    def switch(self, on: bool) -> Request:
        return self._call(0, "Switch.Set", id=self._id, on=on)

    def read(self, topic: str, value: object, last_question: int) -> Report:
        if topic.endswith("/online"):
            return Report(offline=value is False)
        if topic.endswith("/events/rpc"):
            changes = pick(value, "params")
            return Report(self._watts(changes), self._is_on(changes))
        if pick(value, "id") == 0:  # The reply to "on" or "off".
            return Report()
        result = pick(value, "result")
        is_of_switch = pick(result, "output") is not None or pick(result, "apower") is not None
        status = {self._switch: result} if is_of_switch else result
        was_asked_of_switch = self._switch_measures is not False
        self._switch_measures = pick(status, self._switch, "apower") is not None
        if was_asked_of_switch and not self._switch_measures:
            return Report(on=self._is_on(status), ask_again=True)
        watts = self._watts(status)
        return Report(
            watts,
            self._is_on(status),
            answers=last_question if pick(value, "id") == last_question else None,
            why_no_power=self._why_no_power(value) if watts is None else None,
            why_no_switch=None if pick(status, self._switch) else _NO_SWITCH,
        )

    def _watts(self, status: object) -> float | None:
        # A three-phase meter has the whole machine on it, or one machine on each phase.
        phase = {None: "total", 0: "a", 1: "b", 2: "c"}.get(self._channel)
        places = [(f"{kind}:{self._id}", key) for kind, key in self._POWER_KEYS]
        found = (number(pick(status, *place)) for place in [*places, ("em:0", f"{phase}_act_power")])
        return next((watts for watts in found if watts is not None), None)

    def _is_on(self, status: object) -> bool | None:
        """The spare relay of an energy meter says nothing of the supply, unless the site switches with it."""
        on = pick(status, self._switch, "output")
        return on if isinstance(on, bool) and (self._switch_measures or self._switches_supply) else None

    def _why_no_power(self, reply: object) -> str | None:
        if isinstance(error := pick(reply, "error", "message"), str):
            return f"refuses to give its status: {error!r:.100}."
        if self._switch_measures or not isinstance(status := pick(reply, "result"), dict):
            return None
        meters = [
            name
            for name, component in status.items()
            if re.fullmatch(r"(switch|pm1|em1|em):\d{1,3}", name)
            and any(pick(component, key) is not None for key in ("apower", "act_power", "total_act_power"))
        ]
        return _no_such_channel(self._id, meters) if meters else _NO_METER

    def _call(self, call_id: int, method: str, **params: int) -> Request:
        frame = {"id": call_id, "src": self._sender, "method": method, "params": params}
        return f"{self._prefix}/rpc", json.dumps(frame)


class Tasmota:
    lag_s = 0.0

    def __init__(self, plug: Plug) -> None:
        self._name, self._channel = plug.topic, plug.channel
        self._relay = f"POWER{(plug.channel or 0) + 1}"
        self.topics = [f"stat/{plug.topic}/+", f"tele/{plug.topic}/+"]

    def ask(self, question: int) -> list[Request]:
        return [(f"cmnd/{self._name}/Status", page) for page in ("11", "10")]  # the relays, the sensors

    def switch(self, on: bool) -> Request:
        return f"cmnd/{self._name}/{self._relay}", "ON" if on else "OFF"

    def read(self, topic: str, value: object, last_question: int) -> Report:
        leaf = topic.rpartition("/")[2]
        if leaf == "LWT":
            return Report(offline=value == "Offline")
        body = pick(value, "StatusSNS") or pick(value, "StatusSTS") or value
        state = pick(body, self._relay) or (None if self._channel else pick(body, "POWER"))
        power = pick(body, "ENERGY", "Power")
        return Report(
            self._watts(power),
            _is_on(state),
            answers=last_question if leaf == "STATUS10" else None,
            why_no_power=self._why_no_power(power) if leaf == "STATUS10" else None,
            why_no_switch=_NO_SWITCH if leaf == "STATUS11" and state is None else None,
        )

    def _why_no_power(self, power: object) -> str | None:
        if power is None:
            return _NO_METER
        channels = range(len(power) if isinstance(power, list) else 1)
        channel = self._channel or 0
        return None if channel in channels else _no_such_channel(channel, [*map(str, channels)])

    def _watts(self, power: object) -> float | None:
        if not isinstance(power, list):
            return None if self._channel else number(power)
        return total(power) if self._channel is None else number(pick(power, str(self._channel)))


class Zigbee2Mqtt:
    """Each outlet has the keys `state_NAME` and `power_NAME`. The names differ by model, and are learnt."""

    # It answers from its cache, and learns the power of some plugs only once a minute.
    lag_s = 70.0
    _NUMBERED = ("l", "", "p", "s", "c", "plug_")
    _ROWS = (("left", "right"), ("top", "bottom"), ("up", "down"))
    _ONLY_MAINS_OUTLET = ("relay", "main_switch")  # The device's other switches are for USB and the like.
    _NOT_AN_OUTLET = re.compile(r"power_(on_|outage|factor|apparent|reactive|threshold|rating|max)")

    def __init__(self, plug: Plug) -> None:
        self._topic, self._channel, self._outlet = plug.topic, plug.channel, plug.outlet
        self._is_whole_device = plug.channel is None and plug.outlet is None
        names = [*self._names(has_center=False), *self._names(has_center=True), "center"]
        self._possible_keys = {"state", "power", *_keys_of(names)}
        self._seen_keys: frozenset[str] = frozenset()  # One message need not have them all.
        self.topics = [plug.topic, f"{plug.topic}/availability"]

    def ask(self, question: int) -> list[Request]:
        state, power = self._keys()
        # It stays silent unless the model has one of the keys, and logs an error for each that it lacks.
        # A plug that is given no outlet most likely has the plain keys, so the others are seldom tried.
        is_unheard = self._seen_keys.isdisjoint((state, power))
        tries_all = is_unheard and (not self._is_whole_device or question % 6 == 2)
        keys = sorted(self._possible_keys) if tries_all else [state, power]
        return [(f"{self._topic}/get", json.dumps(dict.fromkeys(keys, "")))]

    def switch(self, on: bool) -> Request:
        return f"{self._topic}/set", json.dumps({self._keys()[0]: "ON" if on else "OFF"})

    def read(self, topic: str, value: object, last_question: int) -> Report:
        if topic != self._topic:
            return Report(offline="offline" in (value, pick(value, "state")))
        if not isinstance(value, dict):
            return Report()
        self._seen_keys |= self._possible_keys & value.keys()
        state, power = self._keys()
        on, watts = _is_on(value.get(state)), number(value.get(power))
        if watts and on is False:  # The cache can keep the last power of a plug that is off.
            watts = 0.0
        return Report(
            watts,
            on,
            answers=last_question,
            why_no_power=None if power in self._seen_keys else self._why_no_power(value),
            why_no_switch=None if state in self._seen_keys else self._why_no_switch(value),
        )

    def _names(self, has_center: bool) -> list[str]:
        """What this outlet may be called."""
        if self._outlet:
            return [self._outlet]
        channel = self._channel or 0
        rows = [(first, "center", last) if has_center else (first, last) for first, last in self._ROWS]
        rows += [("a", "b", "c"), ("phase_a", "phase_b", "phase_c")]
        return [
            *(f"{prefix}{channel + 1}" for prefix in self._NUMBERED),
            *(row[channel] for row in rows if channel < len(row)),
            *(self._ONLY_MAINS_OUTLET if channel == 0 else ()),
        ]

    def _keys(self) -> tuple[str, str]:
        """The keys of this outlet's state and power, by what the device has sent so far."""
        seen = self._seen_keys
        names = self._names(has_center=not seen.isdisjoint(_keys_of(["center"])))
        name = next((one for one in names if not seen.isdisjoint(_keys_of([one]))), None)
        if name in self._ONLY_MAINS_OUTLET and f"power_{name}" not in seen:
            return f"state_{name}", "power"
        is_first = not (self._channel or self._outlet)
        if (is_first and name is None) or (self._is_whole_device and "power" in seen):
            return "state", "power"
        return f"state_{name or names[0]}", f"power_{name or names[0]}"

    def _why_no_power(self, payload: dict[str, object]) -> str:
        keys = [key for key in payload if key.startswith("power_") and not self._NOT_AN_OUTLET.match(key)]
        if names := [key.removeprefix("power_") for key in keys if number(payload[key]) is not None]:
            return f"measures only the outlets {_listed(names)}. Set plug.outlet to one of them."
        if "power" in payload:
            return (
                "has one power reading for the whole device. "
                "If the machine is alone on it, leave plug.channel and plug.outlet out."
            )
        return "answers, but has sent no power. Check in Zigbee2MQTT that it measures and reports it."

    def _why_no_switch(self, payload: dict[str, object]) -> str | None:
        if keys := [key for key in payload if key.startswith("state") and _is_on(payload[key]) is not None]:
            return f"has no switch with the same name as the power reading, only {_listed(keys)}."
        return _NO_SWITCH if "linkquality" in payload else None  # Without it, this is not the whole state.


def dialect_of(plug: Plug, switches_supply: bool) -> Dialect:
    if plug.kind == "shelly":
        return Shelly(plug, switches_supply)
    return Tasmota(plug) if plug.kind == "tasmota" else Zigbee2Mqtt(plug)


def _keys_of(outlets: list[str]) -> list[str]:
    return [f"{quantity}_{outlet}" for outlet in outlets for quantity in ("state", "power")]


def _no_such_channel(channel: int, measured: list[str]) -> str:
    return f"measures nothing on channel {channel}, only on {_listed(measured)}. Check plug.channel."


def _listed(names: list[str]) -> str:
    """They come from the device, so they are kept few, short and on one line."""
    return ", ".join(f"{name!r:.32}" for name in names[:8])


def _is_on(state: object) -> bool | None:
    return state == "ON" if state in ("ON", "OFF") else None
