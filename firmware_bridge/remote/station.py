"""The program of a remote box: its wires on one side, the broker on the other."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing

from firmware_bridge.box import Box, BoxError, Wiring
from firmware_bridge.broker import Broker, Link, Message
from firmware_bridge.journal import Journal
from firmware_bridge.mixed import open_wires
from firmware_bridge.recovery import held_lines
from firmware_bridge.remote.machine import RemoteMachine
from firmware_bridge.remote.messages import (
    BEAT_S,
    MOST_FAULT_BYTES,
    MOST_FAULTS,
    Orders,
    Status,
    new_id,
    topic,
    wired_to,
)
from firmware_bridge.standalone import Standalone, restored_states

log = logging.getLogger(__name__)

_TURN_S = 0.25


class Station:
    """`wake` is called, from the link's thread, when there are new orders for `turn` to carry out."""

    def __init__(
        self,
        link: Link,
        site_id: str,
        name: str,
        wires: Box,
        *,
        wake: Callable[[], None],
        monotonic: Callable[[], float],
        journal: Journal,
    ) -> None:
        self._link, self._wires, self._wake, self._monotonic = link, wires, wake, monotonic
        self._topic = topic(site_id, name, "status")
        self._standalone = Standalone(wires, journal, monotonic)
        self._machines = {
            machine: RemoteMachine(machine, wires, self._standalone) for machine in wires.wirings
        }
        # Orders for an earlier boot are void, so no start is given twice and nothing needs a disk.
        self._boot, self._boot_s = new_id(), monotonic()
        self._orders: Orders | None = None
        self._told: Status | None = None
        self._guided = self._warned = False
        link.subscribe(topic(site_id, name, "orders"), self._hear)

    def turn(self) -> None:
        self._wires.poll()
        orders, pressed = self._orders, self._wires.presses()
        now_s = round(self._monotonic() - self._boot_s, 3)
        guided = orders is not None and now_s <= orders.expires_s
        if guided != self._guided:
            log.info("The controller is heard" if guided else "The controller is silent; the buttons work")
        self._guided = guided
        reports = {}
        for name, machine in self._machines.items():
            order = orders.machines.get(name) if orders else None
            reports[name] = machine.turn(
                now_s,
                pressed=name in pressed,
                start=order.start if order else None,
                order=order if guided else None,
            )
        self._tell(
            Status(
                boot=self._boot, uptime_s=now_s, hears_orders=guided, machines=reports, faults=self._faults()
            )
        )

    def _faults(self) -> tuple[str, ...]:
        return tuple(
            fault.encode()[:MOST_FAULT_BYTES].decode(errors="ignore")
            for fault in [*self._wires.faults(), *self._standalone.faults()][:MOST_FAULTS]
        )

    def _tell(self, status: Status) -> None:
        told = self._told
        is_news = not told or status.model_copy(update={"uptime_s": told.uptime_s}) != told
        is_due = not told or status.uptime_s - told.uptime_s >= BEAT_S
        if (is_news or is_due) and self._link.publish(self._topic, status.encode()):
            self._told = status

    def _hear(self, message: Message) -> None:
        if message.retained:
            return
        try:
            orders = Orders.decode(message.payload)
        except BoxError as error:
            if not self._warned:
                log.warning("Orders that cannot be read are ignored (%s)", error)
            self._warned = True
            return
        if orders.boot == self._boot:
            self._orders = orders
            self._wake()


def run_box(
    broker: Broker,
    site_id: str,
    name: str,
    wirings: Mapping[str, Wiring],
    *,
    journal: Journal,
    stop: threading.Event,
    heartbeat: Callable[[], None],
) -> None:
    """Turns until `stop` is set, and calls `heartbeat` after each turn."""
    own, woken = wired_to(name, wirings), threading.Event()
    link = Link(broker, presence=topic(site_id, name, "online"))
    resume = held_lines(restored_states(journal, own, time.monotonic()), own)
    wires = open_wires(own, wake=woken.set, resume=resume, monotonic=time.monotonic)
    with closing(link), closing(wires):
        station = Station(
            link, site_id, name, wires, wake=woken.set, monotonic=time.monotonic, journal=journal
        )
        link.open()
        log.info("Box %s is ready with %s", name, ", ".join(own))
        while not stop.is_set():
            woken.clear()
            station.turn()
            heartbeat()
            woken.wait(_TURN_S)
