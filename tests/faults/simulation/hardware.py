"""All that stands between the controller and the machines."""

from firmware_bridge.mixed import MixedBox
from firmware_bridge.plugs import PlugBox
from firmware_bridge.remote import RemoteBox
from tests.faults.simulation.board import Board
from tests.faults.simulation.network import Network, Plug, RemotePi
from tests.faults.simulation.pins import Pins
from tests.faults.simulation.world import BOX


class Hardware:
    def __init__(self, world, folder):
        self._world, self._network = world, Network(world)
        self.pins, self.board = Pins(world, None), Board(world)
        self.remote, self._proxy = RemotePi(world, self._network, folder), None
        self._plugs = [Plug(world, self._network, drum) for drum in world.drums.values() if drum.wiring.plug]
        self._link, self.has_news = None, False

    def open_box(self, resume):
        """The controller's side of it. The board and the broker do not answer before `catch_up`."""
        wirings, link = self._world.wirings, self._network.connect("controller")
        self._link, link.is_open = link, False
        hooks = {"wake": self._wake, "monotonic": self._world.clock.monotonic}
        parts = [
            self.pins.open(wake=self._wake, resume=resume),
            self.board.open_box(wake=self._wake, resume=resume),
        ]
        if any(wiring.box for wiring in wirings.values()):
            self._proxy = RemoteBox(link, self._world.site.id, BOX, wirings, **hooks)
            parts.append(self._proxy)
        return MixedBox(wirings, [*parts, PlugBox(link, wirings, **hooks)])

    def abandon(self):
        """The controller has died."""
        self.pins.abandon()
        self.board.abandon()
        self._network.disconnect("controller")
        self._proxy = None

    def press(self, drum):
        (self.remote.pins if drum.wiring.box else self.pins).press(drum)

    def pass_time(self, until):
        """The plugs go on sending their readings between the ticks."""
        world, start = self._world, self._world.time
        for plug in self._plugs:
            while (time := plug.next_reading_at()) < until:
                world.time = time
                plug.tell()
            world.time = start

    def catch_up(self):
        """Stands for the readings and heartbeats of the ticks that were left out."""
        if self._link:
            self._link.is_open = True
        for plug in self._plugs:
            plug.tell()
        if self._proxy:
            self.remote.turn()
            self._proxy.poll()
        self.step()

    def step(self):
        self.pins.drive()
        self.board.step()
        self.remote.turn()

    def _wake(self):
        self.has_news = True
