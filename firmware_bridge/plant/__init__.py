"""The building's large devices: readings in, and setpoints that lapse out."""

from firmware_bridge.plant.device import Device
from firmware_bridge.plant.registry import DeviceSettings, open_device

__all__ = ["Device", "DeviceSettings", "open_device"]
