"""The controller's side of a remote box."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from firmware_bridge.box import Box, BoxError, Delivery, Light, RunLength, Wiring
from firmware_bridge.broker import Link, Message
from firmware_bridge.remote.messages import (
    BEAT_S,
    STALE_S,
    START_LIFE_S,
    Order,
    Orders,
    Receipt,
    Report,
    Start,
    Status,
    digest,
    new_id,
    topic,
    wired_to,
)
from firmware_bridge.state_machine import REPEAT_S

log = logging.getLogger(__name__)

_ACK_WAIT_S = 3  # past a start's expiry


@dataclass(frozen=True)
class _Heard:
    status: Status
    at_s: float


@dataclass
class _Attempt:
    """A start, or the press that stands in for it. `command` is set while it is to be sent."""

    id: str
    boot: str
    delivery: Delivery
    give_up_s: float
    command: Start | None = None
    expires_s: float = math.inf  # on the box's clock
    may_have_arrived: bool = True


@dataclass
class _Machine:
    digest: str
    light: Light = Light.OFF
    paused: bool = False
    length: RunLength | None = None
    release: str | None = None
    attempt: _Attempt | None = None
    press: _Attempt | None = None  # Awaits the `start` that the loop answers it with.
    press_handed: str | None = None
    press_taken: str | None = None


class RemoteBox(Box):
    """The machines among `wirings` that are wired to the box `name`. The link stays the caller's."""

    def __init__(
        self,
        link: Link,
        site_id: str,
        name: str,
        wirings: Mapping[str, Wiring],
        *,
        wake: Callable[[], None],
        monotonic: Callable[[], float],
    ) -> None:
        super().__init__(wired_to(name, wirings))
        self._link, self._name, self._wake, self._monotonic = link, name, wake, monotonic
        self._topic = topic(site_id, name, "orders")
        self._machines = {machine: _Machine(digest(wiring)) for machine, wiring in self.wirings.items()}
        self._heard: _Heard | None = None  # It changes only in `poll`, so a tick sees one status.
        self._sent: tuple[str, dict[str, Order]] | None = None
        self._sent_s = -math.inf
        self._obeyed_s = monotonic()
        # These are written by the link's thread.
        self._latest: _Heard | None = None
        self._gone = False
        self._former_boot: str | None = None
        self._twin_s = -math.inf
        self._unreadable: str | None = None
        link.subscribe(topic(site_id, name, "status"), self._hear_status)
        link.subscribe(topic(site_id, name, "online"), self._hear_presence)

    def poll(self) -> None:
        self._heard, now_s = self._latest, self._monotonic()
        if (status := self._fresh()) and status.hears_orders:
            self._obeyed_s = now_s
        for machine, state in self._machines.items():
            state.press_taken = state.press_handed  # The tick that took it has been committed by now.
            if state.press and now_s > state.press.give_up_s:
                state.press = None
            for attempt in (state.attempt, state.press):
                if attempt and attempt.delivery in (Delivery.PENDING, Delivery.UNKNOWN):
                    attempt.delivery = self._outcome(machine, attempt)
                    if attempt.delivery is not Delivery.PENDING:
                        attempt.command = None
        self._send()

    def presses(self) -> list[str]:
        pressed = []
        for machine, state in self._machines.items():
            if self._heard and (press := self._new_press(machine)):
                give_up_s = self._monotonic() + REPEAT_S
                state.press = _Attempt(press.id, self._heard.status.boot, press.delivery, give_up_s)
                state.press_handed = press.id
                pressed.append(machine)
        return pressed

    def running(self, machine: str) -> bool | None:
        report = self._trusted(machine)
        return report.running if report else None

    def is_door_open(self, machine: str) -> bool | None:
        report = self._trusted(machine)
        return report.door_open if report else None

    def expect(self, machine: str, length: RunLength) -> None:
        self._machines[machine].length = length

    def reachable(self, machine: str) -> bool:
        if not self.wirings[machine].policy.has_relay:
            return True
        status, report = self._fresh(), self._trusted(machine)
        return bool(status and status.hears_orders and report and report.reachable)

    def start(self, machine: str) -> None:
        state, heard = self._machines[machine], self._heard
        if not self.wirings[machine].policy.has_relay:
            return
        if state.press:
            state.attempt, state.press = state.press, None
        elif heard and self.reachable(machine):
            command = Start(id=new_id(), expires_s=self._box_time_s(heard, START_LIFE_S))
            give_up_s = self._monotonic() + START_LIFE_S + _ACK_WAIT_S
            state.attempt = _Attempt(
                command.id, heard.status.boot, Delivery.PENDING, give_up_s, command, command.expires_s, False
            )
        else:
            log.warning("%s is not started, since box %s cannot be reached", machine, self._name)
            state.attempt = _Attempt("", "", Delivery.REFUSED, 0)
        self._send()

    def delivery(self, machine: str) -> Delivery:
        attempt = self._machines[machine].attempt
        return attempt.delivery if attempt else Delivery.GIVEN

    def release(self, machine: str) -> None:
        """Also stops sending a start that has had no answer."""
        state, report = self._machines[machine], self._report(machine)
        if state.attempt:
            state.attempt.command = None
        if report and not state.press and not self._new_press(machine):
            state.release = report.holding
        self._send()

    def pause(self, machine: str, paused: bool) -> None:
        self._machines[machine].paused = paused
        self._send()

    def show(self, machine: str, light: Light) -> None:
        self._machines[machine].light = light
        self._send()

    def faults(self) -> list[str]:
        box, status = f"Box {self._name}", self._fresh()
        overdue = self._monotonic() - self._obeyed_s > STALE_S
        if self._has_twin():
            return [f"{box} runs in two places. Give each box its own name."]
        if not status and self._unreadable:
            return [f"{box} sends what cannot be read ({self._unreadable}). Run the same version on both."]
        if not status:
            return [f"{box} is silent. Check its power, its network and the broker."] if overdue else []
        faults = [f"{box}: {fault}" for fault in status.faults]
        if overdue:
            faults.append(f"{box} does not hear the controller. Check the broker's ACL for {self._topic}.")
        if differing := [name for name in sorted({*self._machines, *status.machines}) if self._differs(name)]:
            faults.append(
                f"{box} and the controller differ on the wiring of {', '.join(differing)}. "
                "Give both the same machines in their site files, and restart them."
            )
        return faults

    def close(self) -> None:
        for state in self._machines.values():
            state.paused, state.attempt = False, None
        self._send()

    def _outcome(self, machine: str, attempt: _Attempt) -> Delivery:
        report, status = self._report(machine), self._heard and self._heard.status
        if report and status and status.boot == attempt.boot:
            receipts = {receipt.id: receipt.delivery for receipt in (report.ack, report.press) if receipt}
            if receipts.get(attempt.id, Delivery.PENDING) is not Delivery.PENDING:
                return receipts[attempt.id]
            if attempt.id not in receipts and status.uptime_s > attempt.expires_s:
                return Delivery.REFUSED  # It had not come when it expired, so it never will be given.
        restarted = status and status.boot != attempt.boot
        if restarted or self._monotonic() > attempt.give_up_s:
            return Delivery.UNKNOWN if attempt.may_have_arrived else Delivery.REFUSED
        return attempt.delivery

    def _send(self) -> None:
        if not self._heard or not self._fresh():
            return
        boot, now_s = self._heard.status.boot, self._monotonic()
        machines = {machine: self._order(machine) for machine in self._machines}
        if (boot, machines) == self._sent and now_s - self._sent_s < BEAT_S:
            return
        orders = Orders(boot=boot, expires_s=self._box_time_s(self._heard, STALE_S), machines=machines)
        if self._link.publish(self._topic, orders.encode()):
            self._sent, self._sent_s = (boot, machines), now_s
            for state in self._machines.values():
                if state.attempt and state.attempt.command:
                    state.attempt.may_have_arrived = True

    def _order(self, machine: str) -> Order:
        state = self._machines[machine]
        return Order(
            start=state.attempt.command if state.attempt else None,
            release=state.release,
            press_taken=state.press_taken,
            paused=state.paused and not self._differs(machine),
            light=state.light,
            length=state.length,
        )

    def _box_time_s(self, heard: _Heard, ahead_s: float) -> float:
        """A status that was slow to come only makes this earlier."""
        return round(heard.status.uptime_s + self._monotonic() - heard.at_s + ahead_s, 3)

    def _fresh(self) -> Status | None:
        heard, silent = self._heard, self._gone or not self._link.connected or self._has_twin()
        return None if not heard or silent or self._monotonic() - heard.at_s > STALE_S else heard.status

    def _report(self, machine: str) -> Report | None:
        return self._heard.status.machines.get(machine) if self._heard else None

    def _trusted(self, machine: str) -> Report | None:
        return self._report(machine) if self._fresh() and not self._differs(machine) else None

    def _differs(self, machine: str) -> bool:
        report, state = self._report(machine), self._machines.get(machine)
        return not (report and state and report.wiring == state.digest)

    def _new_press(self, machine: str) -> Receipt | None:
        report = self._report(machine)
        press = report.press if report and report.press_is_new and not self._has_twin() else None
        return press if press and press.id != self._machines[machine].press_handed else None

    def _has_twin(self) -> bool:
        return self._monotonic() - self._twin_s < STALE_S

    def _hear_status(self, message: Message) -> None:
        if message.retained:
            return
        try:
            status = Status.decode(message.payload)
        except BoxError as error:
            self._unreadable = str(error)
            return
        last, now_s = self._latest and self._latest.status, self._monotonic()
        if last and last.boot != status.boot:
            if status.boot == self._former_boot:
                self._twin_s = now_s
            self._former_boot = last.boot
        self._latest, self._gone, self._unreadable = _Heard(status, now_s), False, None
        if not last or status.model_copy(update={"uptime_s": last.uptime_s}) != last:
            self._wake()

    def _hear_presence(self, message: Message) -> None:
        if message.payload == b"false" and not message.retained:
            self._gone = True
