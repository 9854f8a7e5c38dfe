import subprocess
import sys

import pytest
from pydantic import ValidationError
from pytest import approx

from firmware_bridge.box import BoxError
from firmware_bridge.devices import modbus_device
from firmware_bridge.devices.registry import DeviceSettings, open_device
from tests.devices import SimulatedInverter, serial_cable
from tests.service import eventually

TIMEOUT, SETPOINT = 8, 10
KEYS = {
    "readings": {"kw": {"register": 0}},
    "setpoint": {"register": SETPOINT, "scale": 0.001},
    "timeout": {"register": TIMEOUT},
}


class Bench:
    def __init__(self, inverter):
        self.inverter, self.now_s, self.devices = inverter, 0.0, []

    def open(self, **keys):
        settings = DeviceSettings(modbus={"address": self.inverter.address} | KEYS | keys)
        self.devices.append(open_device("battery", settings, None, "elm", int, lambda: self.now_s))
        return self.devices[-1]

    def writes(self, count):
        """All since the last call, once there are that many and the device has gone on to read."""
        eventually(lambda: len(self.inverter.writes) >= count, "the writes")
        self.inverter.holding[0] += 1
        eventually(lambda: self.devices[-1].reading() == {"kw": self.inverter.holding[0]}, "a reading")
        writes, self.inverter.writes = self.inverter.writes, []
        return writes


@pytest.fixture
def inverter():
    with SimulatedInverter() as inverter:
        yield inverter


@pytest.fixture
def bench(inverter, monkeypatch):
    monkeypatch.setattr(modbus_device, "READ_EVERY_S", 0.02)
    yield (bench := Bench(inverter))
    for device in bench.devices:
        device.close()


def test_registers_are_read_by_type_and_scale(bench, inverter):
    inverter.holding[:7] = [0xFFFE, 0xFFFF, 0xFFFD, 0x3FC0, 0, 0x7FC0, 0]
    inverter.inputs[0] = 455
    readings = {
        "kw": {"register": 0, "scale": -0.1},
        "percent": {"register": 0, "scale": 0.1, "input": True},
        "a": {"register": 0, "type": "uint16"},
        "b": {"register": 1, "type": "int32"},
        "c": {"register": 1, "type": "uint32"},
        "d": {"register": 3, "type": "float32"},
        "nan": {"register": 5, "type": "float32"},
    }
    values = eventually(bench.open(readings=readings).reading, "a reading")
    assert values == approx({"kw": 0.2, "percent": 45.5, "a": 65534, "b": -3, "c": 2**32 - 3, "d": 1.5})
    assert inverter.writes == []


@pytest.mark.parametrize(
    ("kind", "words"), [("int16", [0xF830]), ("int32", [0xFFFF, 0xF830]), ("float32", [0xC4FA, 0])]
)
def test_the_timeout_is_written_first_and_rounded_down(bench, kind, words):
    setpoint = KEYS["setpoint"] | {"type": kind}
    bench.open(setpoint=setpoint, timeout={"register": TIMEOUT, "scale": 60}).order(-2, 179)
    assert bench.writes(2) == [(TIMEOUT, [2]), (SETPOINT, words)]


def test_swapped_words_are_read_and_written_low_word_first(bench, inverter):
    inverter.holding[1:5] = [0, 0x3FC0, 0xFFFD, 0xFFFF]
    readings = {
        "a": {"register": 1, "type": "float32", "swap_words": True},
        "b": {"register": 3, "type": "int32", "swap_words": True},
    }
    assert eventually(bench.open(readings=readings).reading, "a reading") == {"a": 1.5, "b": -3}
    bench.open(setpoint=KEYS["setpoint"] | {"type": "int32", "swap_words": True}).order(-2, 60)
    assert bench.writes(2) == [(TIMEOUT, [60]), (SETPOINT, [0xF830, 0xFFFF])]


def test_the_enable_register_is_set_last_and_cleared_to_hand_back(bench, inverter):
    device = bench.open(enable={"register": 12, "on": 802, "off": 803})
    device.order(3, 300)
    assert bench.writes(3) == [(TIMEOUT, [300]), (SETPOINT, [3000]), (12, [802])]
    device.order(None, 0)
    assert bench.writes(1) == [(12, [803])]
    inverter.locked = {SETPOINT}
    device.order(3, 300)
    assert bench.writes(2) == [(TIMEOUT, [300]), (12, [803])]


def test_a_refused_enable_register_leaves_the_shortest_timeout(bench, inverter):
    inverter.locked = {12}
    device = bench.open(enable={"register": 12})
    device.order(3, 300)
    assert bench.writes(3) == [(TIMEOUT, [300]), (SETPOINT, [3000]), (TIMEOUT, [1])]
    assert "refuses modbus.enable" in device.fault


def test_control_is_handed_back_once_by_the_shortest_timeout(bench):
    device = bench.open()
    device.order(3, 300)
    bench.writes(2)
    device.order(None, 300)
    assert bench.writes(2) == [(TIMEOUT, [1]), (SETPOINT, [3000])]
    device.order(None, 300)
    assert bench.writes(0) == []


def test_handing_back_does_not_revive_a_lapsed_setpoint(bench):
    device = bench.open()
    device.order(3, 30)
    bench.writes(2)
    bench.now_s = 30
    device.order(None, 0)
    assert bench.writes(1) == [(TIMEOUT, [1])]


@pytest.mark.parametrize(
    ("kind", "kw", "valid_s", "complaint"),
    [
        ("int16", 32.768, 300, "does not fit int16"),
        ("uint16", -0.001, 300, "does not fit uint16"),
        ("float32", 1e40, 300, "does not fit float32"),
        ("int16", 1, 65535, "cannot hold 65535 s"),
    ],
)
def test_what_does_not_fit_is_refused_and_control_handed_back(bench, kind, kw, valid_s, complaint):
    device = bench.open(setpoint=KEYS["setpoint"] | {"type": kind})
    device.order(kw, valid_s)
    assert bench.writes(1) == [(TIMEOUT, [1])]
    assert complaint in device.fault
    device.order(1, 300)
    bench.writes(2)
    assert device.fault is None


def test_no_setpoint_is_written_without_its_timeout(bench, inverter):
    inverter.locked = {TIMEOUT}
    device = bench.open()
    device.order(3, 300)
    assert "refuses modbus.timeout" in eventually(lambda: device.fault, "the fault")
    assert bench.writes(0) == []


def test_a_refused_setpoint_does_not_prolong_the_one_before(bench, inverter):
    device = bench.open()
    device.order(3, 300)
    bench.writes(2)
    inverter.locked = {SETPOINT}
    device.order(-3, 300)
    assert bench.writes(2) == [(TIMEOUT, [300]), (TIMEOUT, [1])]
    assert "refuses modbus.setpoint" in device.fault


def test_a_device_that_was_away_is_read_again_and_gets_no_old_order(bench, inverter):
    device = bench.open()
    eventually(device.reading, "a reading")
    inverter.stop()
    eventually(lambda: "cannot be reached" in (device.fault or ""), "the fault")
    device.order(3, 30)
    bench.now_s = 91
    assert device.reading() is None
    neighbour = bench.open()
    eventually(lambda: neighbour.fault, "any try that was under way to end")
    inverter.start()
    eventually(device.reading, "a new reading")
    assert bench.writes(1) == [(TIMEOUT, [1])]


def test_an_order_outlasts_a_connection_that_the_device_dropped(bench, inverter, monkeypatch):
    monkeypatch.setattr(modbus_device, "READ_EVERY_S", 600)
    device = bench.open()
    eventually(device.reading, "a reading")
    inverter.stop()
    inverter.start()
    device.order(3, 300)
    eventually(lambda: inverter.writes == [(TIMEOUT, [300]), (SETPOINT, [3000])], "the order")


def test_a_wrong_register_and_a_missing_setpoint_are_named(bench):
    lost = bench.open(readings={"percent": {"register": 500}})
    assert "refuses modbus.readings.percent" in eventually(lambda: lost.fault, "the fault")
    watched = bench.open(setpoint=None, timeout=None)
    watched.order(1, 300)
    assert "no modbus.setpoint" in watched.fault
    assert bench.writes(0) == []


def test_two_devices_share_a_serial_line(bench, tmp_path):
    with serial_cable(tmp_path) as (near, far), SimulatedInverter(serial=far) as bench.inverter:
        one, other = (bench.open(address=near, unit=unit) for unit in (1, 2))
        eventually(lambda: one.reading() and other.reading(), "both readings")
        with pytest.raises(BoxError, match=r"same modbus\.baud"):
            bench.open(address=near, unit=3, baud=19200)
        one.close()
        other.order(3, 300)
        assert bench.writes(2) == [(TIMEOUT, [300]), (SETPOINT, [3000])]


def test_a_last_order_goes_out_before_the_process_ends(inverter):
    script = f"""
import sys
from firmware_bridge.devices.registry import DeviceSettings, open_device
assert "pymodbus" not in sys.modules
settings = DeviceSettings(modbus={KEYS | {"address": inverter.address}})
device = open_device("battery", settings, None, "elm", int, float)
device.order(None, 0)
device.close()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert inverter.writes == [(TIMEOUT, [1])]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"timeout": None}, "needs a timeout register"),
        ({"setpoint": None}, "no use without a setpoint"),
        ({"setpoint": {"register": TIMEOUT - 1, "type": "int32"}}, "share a register"),
        ({"setpoint": {"register": 65535, "type": "int32"}}, "two registers"),
        ({"setpoint": {"register": 1, "scale": 0}}, "cannot be 0"),
        ({"setpoint": {"register": 1, "swap_words": True}}, "32-bit types"),
        ({"enable": {"register": SETPOINT}}, "share a register"),
        ({"enable": {"register": 1, "on": 0}}, "must differ"),
        ({"enable": {"register": 1}, "setpoint": None, "timeout": None}, "enable has no use"),
        ({"readings": {}}, "at least 1"),
        ({"unit": 0}, "every device"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        DeviceSettings(modbus={"address": str(tmp_path / "tty")} | KEYS | keys)


def test_control_that_a_crash_left_with_us_is_handed_back_once(bench):
    device = bench.open(enable={"register": 12})
    for writes in ([(12, [0])], []):
        device.run_free(False)
        assert bench.writes(len(writes)) == writes


def test_a_hand_back_that_gets_through_late_leaves_no_fault(bench, inverter):
    device = bench.open()
    device.order(3, 300)
    bench.writes(2)
    inverter.stop()
    device.order(None, 0)
    eventually(lambda: device.fault, "the fault")
    neighbour = bench.open()
    eventually(lambda: neighbour.fault, "any try that was under way to end")
    inverter.start()
    bench.devices.reverse()
    assert bench.writes(2) == [(TIMEOUT, [1]), (SETPOINT, [3000])] and device.fault is None
