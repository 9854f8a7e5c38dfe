"""The topics and payloads of each kind of plug."""

import json
from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.connections.plug import Plug
from firmware_bridge.meters.payloads import number, pick, total

Request = tuple[str, str]  # topic and payload


@dataclass(frozen=True)
class Report:
    """What one message says. If it is a reply, `answers` is the number of our question."""

    watts: float | None = None
    on: bool | None = None
    offline: bool = False
    answers: int | None = None


class Dialect(Protocol):
    topics: list[str]
    lag_s: float  # How old the power in an answer may be.

    def ask(self, question: int) -> list[Request]: ...

    def switch(self, on: bool) -> Request: ...

    def read(self, topic: str, value: object, last_question: int) -> Report: ...


class Shelly:
    """Uses RPC, which is enabled by default, unlike the status topics."""

    lag_s = 0.0

    def __init__(self, plug: Plug) -> None:
        self._prefix, self._id = plug.topic, plug.channel or 0
        self._sender = f"{plug.topic}/laundry-{self._id}"
        self.topics = [f"{self._sender}/rpc", f"{plug.topic}/events/rpc", f"{plug.topic}/online"]

    def ask(self, question: int) -> list[Request]:
        return [self._call(question, "Switch.GetStatus")]

    def switch(self, on: bool) -> Request:
        return self._call(0, "Switch.Set", on=on)

    def read(self, topic: str, value: object, last_question: int) -> Report:
        if topic.endswith("/online"):
            return Report(offline=value is False)
        status = pick(value, "result") or pick(value, "params", f"switch:{self._id}")
        on = pick(status, "output")
        return Report(
            number(pick(status, "apower")),
            on if isinstance(on, bool) else None,
            answers=last_question if pick(value, "id") == last_question else None,
        )

    def _call(self, call_id: int, method: str, **params: bool) -> Request:
        frame = {"id": call_id, "src": self._sender, "method": method, "params": {"id": self._id, **params}}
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
        return Report(
            self._watts(pick(body, "ENERGY", "Power")),
            _is_on(state),
            answers=last_question if leaf == "STATUS10" else None,
        )

    def _watts(self, power: object) -> float | None:
        if not isinstance(power, list):
            return None if self._channel else number(power)
        return total(power) if self._channel is None else number(pick(power, str(self._channel)))


class Zigbee2Mqtt:
    # It answers from its cache, and learns the power of some plugs only once a minute.
    lag_s = 70.0

    def __init__(self, plug: Plug) -> None:
        outlet = "" if plug.channel is None else f"_l{plug.channel + 1}"
        self._topic, self._state, self._power = plug.topic, f"state{outlet}", f"power{outlet}"
        self.topics = [plug.topic, f"{plug.topic}/availability"]

    def ask(self, question: int) -> list[Request]:
        return [(f"{self._topic}/get", json.dumps({self._state: "", self._power: ""}))]

    def switch(self, on: bool) -> Request:
        return f"{self._topic}/set", json.dumps({self._state: "ON" if on else "OFF"})

    def read(self, topic: str, value: object, last_question: int) -> Report:
        if topic != self._topic:
            return Report(offline="offline" in (value, pick(value, "state")))
        on, watts = _is_on(pick(value, self._state)), number(pick(value, self._power))
        # The cache can keep the last power of a plug that is off.
        return Report(0.0 if watts and on is False else watts, on, answers=last_question)


def dialect_of(plug: Plug) -> Dialect:
    if plug.kind == "shelly":
        return Shelly(plug)
    return Tasmota(plug) if plug.kind == "tasmota" else Zigbee2Mqtt(plug)


def _is_on(state: object) -> bool | None:
    return state == "ON" if state in ("ON", "OFF") else None
