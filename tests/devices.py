"""Simulated devices on real wires: a plug on a broker, a Modbus board on loopback, a P1 port on a pty."""

import asyncio
import json
import os
import pty
import select
import threading
import tty
from contextlib import contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from firmware_bridge.box import Modbus, Plug
from tests.service import free_port


class SimulatedPlug:
    """With factory settings: it answers questions, and tells only of switching.

    Set `load_w` to what the machine draws while supplied. `switched` holds each order that it obeyed.
    A `silent` one neither hears nor speaks, and one with `orders_to_lose` misses that many.
    """

    def __init__(self, link, kind="shelly", topic="washer-plug", *, on=True, load_w=0.0):
        self.settings = Plug(kind=kind, topic=topic)
        self.on, self.load_w, self.silent, self.orders_to_lose = on, load_w, False, 0
        self.switched = []
        self._link, self._kind, self._topic = link, kind, topic
        commands = {"shelly": f"{topic}/rpc", "tasmota": f"cmnd/{topic}/+", "zigbee2mqtt": f"{topic}/+"}
        link.subscribe(commands[kind], self._heard)

    @property
    def watts(self):
        return self.load_w if self.on else 0.0

    def press(self, on):
        """Its own button."""
        self.on = on
        if self._kind == "shelly":
            self._notify({"output": on})
        elif self._kind == "tasmota":
            self._send(f"stat/{self._topic}/RESULT", {"POWER": self._state})
        else:
            self.report()

    def report(self, retain=False):
        """A reading that nobody asked for."""
        if self._kind == "shelly":
            self._notify({"apower": self.watts}, retain)
        elif self._kind == "tasmota":
            self._send(f"tele/{self._topic}/SENSOR", {"ENERGY": {"Power": self.watts}}, retain)
        else:
            self._send(self._topic, {"state": self._state, "power": self.watts, "voltage": None}, retain)

    def go_offline(self):
        topic, payload = {
            "shelly": (f"{self._topic}/online", "false"),
            "tasmota": (f"tele/{self._topic}/LWT", "Offline"),
            "zigbee2mqtt": (f"{self._topic}/availability", '{"state":"offline"}'),
        }[self._kind]
        self.silent = True
        self._link.publish(topic, payload, retain=True)

    @property
    def _state(self):
        return "ON" if self.on else "OFF"

    def _heard(self, message):
        if not self.silent:
            getattr(self, f"_as_{self._kind}")(message.topic.rpartition("/")[2], message.payload.decode())

    def _as_shelly(self, _, payload):
        call = json.loads(payload)
        if call["method"] == "Switch.Set":
            result = {"was_on": self.on}
            self._obey(call["params"]["on"])
        else:
            assert (call["method"], call["params"]) == ("Switch.GetStatus", {"id": 0})
            result = {"id": 0, "output": self.on, "apower": self.watts}
        self._send(f"{call['src']}/rpc", {"id": call["id"], "src": self._topic, "result": result})

    def _as_tasmota(self, command, payload):
        if command.upper() in ("POWER", "POWER1"):
            self._obey({"ON": True, "OFF": False}[payload])
        elif (command.upper(), payload) == ("STATUS", "11"):
            self._send(f"stat/{self._topic}/STATUS11", {"StatusSTS": {"POWER": self._state}})
        elif (command.upper(), payload) == ("STATUS", "10"):
            self._send(f"stat/{self._topic}/STATUS10", {"StatusSNS": {"ENERGY": {"Power": self.watts}}})

    def _as_zigbee2mqtt(self, command, payload):
        if command == "set":
            self._obey({"ON": True, "OFF": False}[json.loads(payload)["state"]])
        elif command == "get":
            self.report()

    def _obey(self, on):
        if self.orders_to_lose:
            self.orders_to_lose -= 1
            return
        self.switched.append(on)
        if on != self.on:
            self.press(on)

    def _notify(self, changes, retain=False):
        notice = {"method": "NotifyStatus", "params": {"switch:0": {"id": 0, **changes}}}
        self._send(f"{self._topic}/events/rpc", notice, retain)

    def _send(self, topic, value, retain=False):
        if not self.silent:
            self._link.publish(topic, json.dumps(value), retain=retain)


class SimulatedShelly:
    """Any model, given as its `status`: that of each component by its name."""

    def __init__(self, link, topic, status):
        self._link, self.status = link, status
        link.subscribe(f"{topic}/rpc", self._heard)

    def _heard(self, message):
        call = json.loads(message.payload)
        switch = self.status.get(f"switch:{call.get('params', {}).get('id')}")
        if call["method"] == "Shelly.GetStatus":
            reply = {"result": self.status}
        elif switch is None:
            reply = {"error": {"code": 404, "message": f"No handler for {call['method']}"}}
        elif call["method"] == "Switch.Set":
            reply = {"result": {"was_on": switch["output"]}}
            switch["output"] = call["params"]["on"]
        else:
            reply = {"result": switch}
        self._link.publish(f"{call['src']}/rpc", json.dumps({"id": call["id"], **reply}))


class SimulatedBoard:
    """A pymodbus server as unit 1, with 16 `coils` and 16 `inputs`, which outlast `stop` and `start`.

    `writes` holds each (coil, level) that it carried out. Of the next writes, `writes_to_fail` get an
    error, and `answers_to_lose` are carried out in silence. With `serial`, it speaks RTU on that device.
    """

    def __init__(self, serial=None):
        self.coils, self.inputs, self.writes = [False] * 16, [False] * 16, []
        self.writes_to_fail = self.answers_to_lose = 0
        self._serial, self._port, self._server, self._muted = serial, free_port(), None, False
        self.address = f"tcp://127.0.0.1:{self._port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def settings(self, **keys):
        return Modbus(address=self.address, **keys)

    def levels(self, coil):
        """All that was written to one coil."""
        return [level for written, level in list(self.writes) if written == coil]

    def start(self):
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result()

    def stop(self):
        if server := self._server:
            self._server = None
            asyncio.run_coroutine_threadsafe(server.shutdown(), self._loop).result()

    async def _serve(self):
        device = self._devices()
        options = {"ignore_missing_devices": True, "trace_packet": self._passing}
        if self._serial:
            self._server = ModbusSerialServer(device, port=self._serial, baudrate=9600, **options)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self._port), **options)
        await self._server.serve_forever(background=True)

    def _devices(self):
        return self._device(1, self._act)

    def _device(self, unit, action):
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        registers = [[SimData(0, values=[0] * 16, datatype=DataType.REGISTERS)] for _ in range(2)]
        return SimDevice(unit, simdata=(*bits, *registers), action=action)

    async def _act(self, function, _first, address, _count, registers, values):
        if address >= len(self.coils):
            return ExcCodes.ILLEGAL_ADDRESS
        if values and self.writes_to_fail:
            self.writes_to_fail -= 1
            return ExcCodes.DEVICE_FAILURE
        if values:
            self.coils[address] = values[0]
            self.writes.append((address, values[0]))
            self._muted, self.answers_to_lose = self.answers_to_lose > 0, max(self.answers_to_lose - 1, 0)
        bits = self.inputs if function == 2 else self.coils
        registers[0] = sum(bit << position for position, bit in enumerate(bits))
        return None

    def _passing(self, sending, packet):
        if sending and self._muted:
            self._muted = False
            return b""
        return packet


class SimulatedInverter(SimulatedBoard):
    """Units 1 and 2, which both show the same 16 `holding` registers and 16 `inputs`.

    `writes` holds each (register, words) that it carried out. A write to a `locked` register is refused.
    """

    def __init__(self, serial=None):
        super().__init__(serial)
        self.holding, self.inputs, self.locked = [0] * 16, [0] * 16, set()

    def _devices(self):
        return [self._device(unit, self._act) for unit in (1, 2)]

    async def _act(self, function, _first, address, _count, registers, values):
        if values and address in self.locked:
            return ExcCodes.ILLEGAL_VALUE
        if values:
            self.holding[address : address + len(values)] = values
            self.writes.append((address, list(values)))
        registers[:16] = self.inputs if function == 4 else self.holding
        return None


class SimulatedPort:
    """A serial port at the path `device`, which stays the same when it is unplugged and plugged in."""

    def __init__(self, folder, name="ttyP1"):
        self._path = folder / name
        self.device = str(self._path)
        self.far_end = None

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self.far_end, self._near_end = pty.openpty()
        tty.setraw(self._near_end)
        os.set_blocking(self.far_end, False)
        self._path.symlink_to(os.ttyname(self._near_end))

    def unplug(self):
        if self.far_end is not None:
            self._path.unlink()
            os.close(self.far_end)
            os.close(self._near_end)
            self.far_end = None

    def send(self, data):
        """As on a real line, what nobody reads is lost. So send until it is heard."""
        while data and select.select([], [self.far_end], [], 0.5)[1]:
            data = data[os.write(self.far_end, data) :]


@contextmanager
def serial_cable(folder):
    """The paths of two ports, each of which hears the other."""
    done = threading.Event()

    def carry(one, other):
        while not done.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if end == one else one, os.read(end, 256))

    with SimulatedPort(folder, "near") as near, SimulatedPort(folder, "far") as far:
        (carrying := threading.Thread(target=carry, args=(near.far_end, far.far_end))).start()
        try:
            yield near.device, far.device
        finally:
            done.set()
            carrying.join()


def telegram(kw=0.0, *, lines=None):
    """A P1 telegram for that net power, or with those lines."""
    lines = lines or [f"1-0:1.7.0({max(kw, 0):08.3f}*kW)", f"1-0:2.7.0({max(-kw, 0):08.3f}*kW)"]
    text = "\r\n".join(["/SIM5", "", "0-0:1.0.0(260108160500W)", *lines, "!"]).encode()
    crc = 0
    for bit in (byte >> position & 1 for byte in text for position in range(8)):
        crc = crc >> 1 ^ (0xA001 if bit != crc & 1 else 0)
    return text + b"%04X\r\n" % crc
