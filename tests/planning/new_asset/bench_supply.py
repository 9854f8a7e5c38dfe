"""A way to reach a device that the product does not have: it always reads the power that it is set to."""

from firmware_bridge.devices.driver import Driver
from firmware_bridge.devices.simulated import SimulatedBurner


class BenchSupply(Driver):
    most_kw: float

    def open(self, device_id, context):
        return SimulatedBurner(context.now, self.most_kw)


DRIVER = BenchSupply
