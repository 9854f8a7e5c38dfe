import math

import pytest

from firmware_bridge.box import BoxError
from firmware_bridge.devices.registry import DeviceSettings, open_device
from tests.service import eventually

STATE, SETPOINT = "laundry/elm/devices/battery/state", "laundry/elm/devices/battery/setpoint"
HANDED_BACK = {"kw": None, "valid_seconds": 0, "expires": "2027-01-15T08:00:00+00:00"}


class Bench:
    def __init__(self, mosquitto):
        self.now_s, self.link = 0.0, mosquitto.link()
        self.device = open_device(
            "battery", DeviceSettings(), self.link, "elm", lambda: 1_800_000_000, lambda: self.now_s
        )

    def send(self, payload):
        """Returns once the device has heard it, as one connection keeps its order."""
        echoes = []
        self.link.subscribe("echo", echoes.append)
        self.link.publish(STATE, payload)
        self.link.publish("echo", "")
        eventually(lambda: echoes, "the echo")


def listening(mosquitto):
    spy = mosquitto.spy()
    spy.send("echo", 1)
    spy.wait("echo")
    return spy


def test_only_finite_numbers_and_flags_are_read_and_they_go_stale(mosquitto):
    bench = Bench(mosquitto)
    bench.send(
        '{"kw": -2.5, "plugged": true, "idle": false, "a": NaN, "b": 1e999, "c": "3", "d": [1], "e": null}'
    )
    bench.now_s = 90
    assert (bench.device.reading(), bench.device.fault) == ({"kw": -2.5, "plugged": 1, "idle": 0}, None)
    bench.now_s = 91
    assert bench.device.reading() is None
    assert STATE in bench.device.fault
    bench.send('{"percent": 40}')
    assert (bench.device.reading(), bench.device.fault) == ({"percent": 40}, None)


def test_a_retained_state_and_other_payloads_are_no_reading(mosquitto):
    spy = mosquitto.spy()
    spy.send(STATE, {"kw": 9}, retain=True)
    spy.wait(STATE)
    bench = Bench(mosquitto)
    for payload in ("9", "[9]", "{}", '{"kw": "9"}', "[" * 5000, '{"kw": 9}' + " " * 20_000):
        bench.send(payload)
        assert bench.device.reading() is None
        assert "JSON object" in bench.device.fault


def test_a_setpoint_carries_its_expiry_and_is_not_retained(mosquitto):
    spy, device = listening(mosquitto), Bench(mosquitto).device
    device.order(None, 300)
    device.order(-4.5, 300)
    spy.wait(SETPOINT, lambda setpoint: setpoint["kw"])
    assert spy.heard(SETPOINT) == [
        HANDED_BACK,
        {"kw": -4.5, "valid_seconds": 300, "expires": "2027-01-15T08:05:00+00:00"},
    ]
    assert listening(mosquitto).heard(SETPOINT) == []


def test_an_order_that_is_no_number_hands_control_back(mosquitto):
    spy, device = listening(mosquitto), Bench(mosquitto).device
    device.order(math.nan, 300)
    assert spy.wait(SETPOINT) == HANDED_BACK
    assert "not a number" in device.fault


def test_an_order_given_while_the_broker_is_away_never_arrives(mosquitto):
    bench, heard = Bench(mosquitto), []
    bench.link.subscribe(SETPOINT, heard.append)
    mosquitto.stop()
    eventually(lambda: not bench.link.connected, "the link to drop")
    bench.device.order(5, 300)
    assert "broker was away" in bench.device.fault
    mosquitto.start()
    eventually(lambda: heard or bench.device.order(1, 300), "the next setpoint")
    assert b'"kw": 1,' in heard[0].payload
    bench.send('{"kw": 1}')
    assert (bench.device.reading(), bench.device.fault) == ({"kw": 1}, None)


def test_a_device_with_no_broker_is_refused():
    assert DeviceSettings().needs_broker
    with pytest.raises(BoxError, match=r"battery needs a broker"):
        open_device("battery", DeviceSettings(), None, "elm", int, float)
