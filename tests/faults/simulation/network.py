"""The broker, and the plugs and the remote box that the controller reaches through it."""

import json

from firmware_bridge.broker import Message
from firmware_bridge.mixed import MixedBox
from firmware_bridge.recovery import held_lines
from firmware_bridge.remote.station import Station
from firmware_bridge.standalone import restored_states
from tests.faults.simulation.journal import RamJournal
from tests.faults.simulation.pins import Pins
from tests.faults.simulation.world import BOX

_READING_EVERY_S = 80
# The controller repeats its "on" for this long, and that is one start.
_RESENDS_S = 10


class Network:
    def __init__(self, world):
        self._world, self._links = world, {}

    def connect(self, name):
        """It takes the place of the last link of that name."""
        link = self._links[name] = Link(self, name, self._world.lost_links)
        return link

    def disconnect(self, name):
        self._links.pop(name, None)

    def deliver(self, topic, payload):
        for link in self._links.values():
            if topic in link.listeners and link.connected:
                link.listeners[topic](Message(topic, payload.encode(), retained=False))


class Link:
    """Stands in for `broker.Link`. It is lost with no farewell, as when a cable is pulled."""

    def __init__(self, network, name, lost_links):
        self._network, self._name, self._lost_links, self.listeners = network, name, lost_links, {}
        self.is_open = True

    @property
    def connected(self):
        return self.is_open and self._name not in self._lost_links

    def subscribe(self, topic, listener):
        self.listeners[topic] = listener

    def publish(self, topic, payload):
        if self.connected:
            self._network.deliver(topic, payload)
        return self.connected


class Plug:
    """A Shelly. A loaded machine on the `mains` driver begins its program when its supply comes back."""

    def __init__(self, world, network, drum):
        self._world, self._drum, self._link = world, drum, network.connect(f"plug of {drum.name}")
        self._told_at = self._started_at = 0
        self._link.subscribe(f"{drum.name}/rpc", self._hear)

    def next_reading_at(self):
        """It tells each change of power, and repeats itself now and then."""
        time, run = self._world.time, self._drum.run
        changes = [until for until, _ in run.trace if time < until <= run.ends_at]
        return min([max(self._told_at + _READING_EVERY_S, time + 1), *changes])

    def tell(self):
        self._told_at = self._world.time
        self._publish(f"{self._drum.name}/events/rpc", f'"params": {{"switch:0": {self._status()}}}')

    def _hear(self, message):
        call = json.loads(message.payload)
        if call["method"] == "Switch.Set":
            self._switch(call["params"]["on"])
        else:
            self._publish(f"{call['src']}/rpc", f'"id": {call["id"]}, "result": {self._status()}')

    def _switch(self, on):
        world, drum = self._world, self._drum
        world.note(f"PLUG {'on' if on else 'off'}", drum)
        is_armed = not drum.supplied and drum.load and not drum.load.has_run
        drum.supplied = on
        if on and world.time - self._started_at >= _RESENDS_S:
            self._started_at = world.time
            world.counts["plug starts"] += 1
            world.on_start(drum)
        if on and is_armed:
            world.begin_run(drum)
        elif not on and world.is_running(drum):
            world.on_cut(drum)
            world.stop_run(drum, "its plug")
        self.tell()

    def _status(self):
        output = "true" if self._drum.supplied else "false"
        return f'{{"output": {output}, "apower": {self._world.watts(self._drum)}}}'

    def _publish(self, topic, members):
        self._link.publish(topic, f"{{{members}}}")


class RemotePi:
    """The real `Station`, on a Pi of its own."""

    def __init__(self, world, network, folder):
        self._world, self._network, self._folder = world, network, folder
        self._wirings = {name: wiring for name, wiring in world.wirings.items() if wiring.box}
        self.pins, self._station, self._booted_at = Pins(world, BOX), None, world.time

    @property
    def is_up(self):
        return self._station is not None

    def start(self):
        if self.is_up or not (self._wirings and self._world.has_power):
            return
        self._world.note("the remote box starts")
        journal = RamJournal(self._folder / "box.json", str(self._booted_at))
        resume = held_lines(restored_states(journal, self._wirings, self._monotonic()), self._wirings)
        wires = MixedBox(self._wirings, [self.pins.open(wake=lambda: None, resume=resume)])
        link, site_id = self._network.connect("box"), self._world.site.id
        self._station = Station(
            link, site_id, BOX, wires, wake=lambda: None, monotonic=self._monotonic, journal=journal
        )

    def stop(self):
        self._station = None
        self._network.disconnect("box")
        self.pins.abandon()

    def reboot(self, cause):
        self.stop()
        self.pins.reboot(cause)
        self._booted_at = self._world.time

    def turn(self):
        if self._station:
            self.pins.drive()
            self._station.turn()

    def _monotonic(self):
        return 30.0 + self._world.time - self._booted_at
