"""The device has no thread, so a stand-in for the client lets each test count every call and second."""

import json
from concurrent.futures import Future

import pytest
from pydantic import ValidationError
from pytest import approx

from firmware_bridge.devices.registry import DeviceSettings, open_device
from firmware_bridge.home_assistant.client import Rejected
from firmware_bridge.home_assistant.entity import Entity
from tests.home_assistant import FakeHomeAssistant
from tests.workshop import Workshop

READINGS = {"readings": {"kw": {"entity": "sensor.power"}}}
CAP = {
    "action": "easee.cap",
    "data": {"device_id": "x"},
    "field": "amps",
    "unit": "A",
    "watts_per_ampere": 690,
}
EASEE = {"setpoint": CAP, "timeout": {"field": "ttl", "unit": "min"}}
NUMBER = {"setpoint": {"entity": "number.limit"}, "timeout": {"entity": "number.revert"}}
NO_LAPSE = {"setpoint": {"entity": "number.limit"}, "accept_no_lapse": True, "release_kw": 5}


class Bench:
    has_tried = connected = True
    fault = error = None

    def __init__(self):
        self.entities, self.calls, self.now_s = {}, [], 0
        self.set("sensor.power", 1500, "W")
        self.set("number.limit", 5000, "W", min=-5000, max=5000, step=100)
        self.set("number.revert", 0, "s", min=0, max=3600, step=1)

    def set(self, name, state, unit=None, **more):
        self.entities[name] = Entity(str(state), {"unit_of_measurement": unit, **more}, 0, 0)

    def watch(self, names):
        self.watched = set(names)

    def entity(self, name):
        return self.entities.get(name) if self.connected and name in self.watched else None

    def is_missing(self, name):
        return self.connected and name not in self.entities

    def call(self, action, data):
        self.calls.append((self.now_s, action, data))
        answer = Future()
        answer.set_exception(self.error) if self.error else answer.set_result(None)
        return answer

    def open(self, keys, **more):
        settings = DeviceSettings(home_assistant=READINGS | keys | more)
        self.device = open_device("garage", settings, None, "elm", int, lambda: self.now_s, self)
        return self.device

    def run(self, seconds, *order):
        """The second and the numbers of each call that is made meanwhile."""
        before = len(self.calls)
        if order:
            self.device.order(*order)
        for _ in range(seconds):
            self.device.tick()
            self.now_s += 1
        return [
            (second, *(one for one in data.values() if not isinstance(one, str)))
            for second, _, data in self.calls[before:]
        ]


@pytest.fixture
def bench():
    return Bench()


def test_readings_are_in_our_units_and_hold_while_they_are_steady(bench):
    bench.set("sensor.out", 14, "°F")
    bench.set("sensor.level", 61, "%")
    bench.set("sensor.status", "awaiting_start")
    bench.set("binary_sensor.cable", "off")
    readings = {
        "kw": {"entity": "sensor.power", "invert": True},
        "outdoor_c": {"entity": "sensor.out"},
        "percent": {"entity": "sensor.level"},
        "plugged": {"entity": "sensor.status", "off_states": ["disconnected"]},
        "cable": {"entity": "binary_sensor.cable"},
    }
    device, bench.now_s = bench.open({"readings": readings}), 86400
    assert device.reading() == approx({"kw": -1.5, "outdoor_c": -10, "percent": 61, "plugged": 1, "cable": 0})
    assert device.fault is None
    bench.set("sensor.status", "unknown")
    assert device.fault == "garage cannot be read: sensor.status is unknown in Home Assistant."
    bench.now_s += 91
    assert device.reading() is None


def test_an_action_gets_whole_amperes_and_minutes_and_one_call_a_slot(bench):
    bench.open(EASEE)
    assert bench.run(60, 7.5, 360) == [(0, 10, 7)]
    assert json.dumps(bench.calls[0][1:]) == '["easee.cap", {"device_id": "x", "amps": 10, "ttl": 7}]'
    assert bench.run(240, 7.4, 300) == []
    assert bench.run(60, 7.4, 360) == [(300, 10, 7)]
    assert bench.run(600, None, 0) == [(360, 10, 1)]


@pytest.mark.parametrize(("kw", "amperes"), [(4.14, 6), (4.1399, 6), (4.1, 5), (0, 0), (11, 15)])
def test_a_cap_is_rounded_down(bench, kw, amperes):
    bench.open(EASEE)
    assert bench.run(1, kw, 100) == [(0, amperes, 2)]


def test_quick_orders_wait_and_only_the_latest_is_sent(bench):
    bench.open(EASEE)
    calls = [call for amperes in range(16, 9, -1) for call in bench.run(10, amperes * 0.69, 100)]
    assert calls == [(0, 16, 2), (30, 13, 2), (60, 10, 2)]


def test_a_timeout_lasts_until_the_next_call_is_allowed(bench):
    bench.open(EASEE, min_seconds_between_calls=900)
    assert bench.run(1, 6.9, 61) == [(0, 10, 16)]


def test_an_order_that_lapsed_while_home_assistant_was_away_is_never_sent(bench):
    bench.open(EASEE)
    bench.connected = False
    assert bench.run(100, 6.9, 100) == []
    bench.connected = True
    assert bench.run(100) == []


def test_a_setpoint_is_sent_again_when_home_assistant_is_back(bench):
    bench.open(EASEE)
    bench.run(40, 6.9, 360)
    bench.connected = False
    bench.run(10)
    bench.connected = True
    assert bench.run(100) == [(50, 10, 6)]


def test_a_number_that_does_not_show_its_setpoint_is_set_again(bench):
    bench.open(NUMBER)
    assert bench.run(100, 2, 360)[1::2] == [(1, 2000), (91, 2000)]
    bench.set("number.limit", 2000, "W")
    assert bench.run(250) == []


def test_an_action_that_skips_repeats_never_sees_one(bench):
    bench.open(EASEE, setpoint=CAP | {"varied_field": "third"})
    calls = bench.run(300, 6.9, 360) + bench.run(300, 6.9, 360) + bench.run(9, None, 0)
    assert calls == [(0, 10, 10, 7), (300, 10, 11, 7), (600, 10, 10, 1)]


def test_a_number_gets_its_timeout_first_and_its_own_unit_step_and_bounds(bench):
    bench.open(NUMBER, setpoint={"entity": "number.limit", "invert": True}, release_kw=0)
    assert bench.run(30, 2.58, 100) == [(0, 115), (1, -2500)]
    assert bench.calls[1][1:] == ("number.set_value", {"entity_id": "number.limit", "value": -2500})
    assert bench.run(30, -9, 100) == [(30, 115), (31, 5000)]
    assert bench.device.fault is None
    assert bench.run(300, None, 0) == [(60, 1), (61, 0)]


def test_a_short_timeout_is_renewed_before_it_ends(bench):
    bench.set("number.revert", 0, "s", max=120)
    bench.open(NUMBER)
    assert bench.run(200, 2, 360)[::2] == [(0, 120), (76, 120), (152, 120)]
    bench.set("number.revert", 0, "s", max=20)
    assert "timeout of at most 20 s" in bench.device.fault


def test_no_setpoint_follows_a_timeout_that_failed_and_it_is_tried_again(bench):
    bench.open(NUMBER)
    bench.error = Rejected("home_assistant_error", "Cloud is down")
    assert bench.run(30, 2, 100) == [(0, 115)]
    assert bench.device.fault == "garage did not take its setpoint: Cloud is down."
    bench.error = None
    assert (bench.run(30), bench.device.fault) == ([(30, 85), (31, 2000)], None)


def test_a_hand_back_that_fails_is_tried_until_the_setpoint_has_lapsed(bench):
    bench.open(EASEE)
    bench.run(30, 6.9, 100)
    bench.error = Rejected("home_assistant_error", "Cloud is down")
    assert [call[0] for call in bench.run(600, None, 0)] == [30, 60, 90]


@pytest.mark.parametrize(
    ("state", "unit", "cause"),
    [
        ("unavailable", "W", "is unavailable"),
        (50, "%", "has the unit '%', and needs one of W, kW, A"),
        (16, "A", "is in A, which needs setpoint.watts_per_ampere"),
    ],
)
def test_a_number_that_cannot_be_used_is_a_fault_and_gets_no_call(bench, state, unit, cause):
    bench.set("number.limit", state, unit)
    assert f"garage cannot be steered: number.limit {cause}" in bench.open(NUMBER).fault
    assert bench.run(5, 2, 100) == []


def test_a_number_that_cannot_go_low_enough_gets_its_least_with_a_fault(bench):
    bench.set("number.limit", 16, "A", min=6, max=16, step=1)
    bench.open(NUMBER, setpoint={"entity": "number.limit", "watts_per_ampere": 690})
    assert bench.run(5, 0, 100) == [(0, 115), (1, 6)]
    assert bench.device.fault == "garage gets 4.14 kW, since number.limit cannot be set to 0 kW."


def test_one_that_cannot_lapse_is_released_by_us_and_never_written_needlessly(bench):
    bench.open(NO_LAPSE)
    assert bench.run(60) == []
    assert bench.run(60, 2, 100) == [(60, 2000)]
    bench.set("number.limit", 2000, "W")
    assert bench.run(200, 2, 100) == [(220, 5000)]


def test_what_a_crash_left_is_released_by_the_service_and_not_by_the_doctor(bench):
    bench.set("number.limit", 0, "W")
    assert bench.open(NO_LAPSE).reading()
    bench.device.close()
    assert bench.calls == []
    bench.open(NO_LAPSE)
    assert bench.run(600) == [(0, 5000)]


@pytest.mark.parametrize("seconds", [5, 40])
def test_a_stop_hands_control_back_at_once_and_only_once(bench, seconds):
    bench.open(NUMBER)
    bench.run(seconds, 2, 100)
    bench.run(1, None, 0)
    bench.device.close()
    assert [data["value"] for _, _, data in bench.calls] == [115, 2000, 1, 2000]


def test_one_that_is_only_read_says_so_when_it_is_steered(bench):
    bench.open({})
    assert bench.run(5, 2, 100) == [] and "has no home_assistant.setpoint" in bench.device.fault


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"setpoint": CAP}, "stays for ever.*accept_no_lapse"),
        ({"setpoint": CAP, "accept_no_lapse": True}, "needs release_kw"),
        ({"timeout": NUMBER["timeout"]}, "timeout has no use without a setpoint"),
        ({"readings": {}}, "needs readings.kw"),
        (NUMBER | {"timeout": EASEE["timeout"]}, "timeout.field needs setpoint.action"),
        (NUMBER | {"timeout": NUMBER["setpoint"]}, "number.limit would be given two values"),
        (NUMBER | {"setpoint": {"entity": "sensor.power"}}, "is no number or input_number"),
        (EASEE | {"timeout": {"field": "ttl"}}, "needs a unit"),
        (EASEE | {"setpoint": CAP | {"data": {"ttl": 0}}}, "ttl would be given two values"),
        (EASEE | {"setpoint": CAP | {"watts_per_ampere": None}}, "needs watts_per_ampere"),
        (EASEE | {"setpoint": {"action": "easee.cap"}}, "needs either an entity"),
    ],
)
def test_wrong_keys_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        DeviceSettings(home_assistant=READINGS | keys)


def test_check_warns_and_the_doctor_reads_but_calls_nothing(tmp_path, monkeypatch):
    shop = Workshop(tmp_path, monkeypatch)
    with FakeHomeAssistant() as home:
        home.set("sensor.power", 1500, unit_of_measurement="W")
        home.set("number.limit", 0, unit_of_measurement="W")
        shop.wire(
            f'home_assistant = {{ url = "{home.url}", token = "{home.settings.token.get_secret_value()}" }}\n'
            'meter = { source = "home-assistant", entity = "sensor.power", max_kw = 43 }\n'
            'pv = { max_kw = 5, device.home_assistant = { readings.kw.entity = "sensor.power", '
            'setpoint.entity = "number.limit", accept_no_lapse = true, release_kw = 5 } }'
        )
        assert "Warning: pv.device: its setpoint cannot lapse" in shop.run("check").output
        found = {one["check"]: one["detail"] for one in json.loads(shop.run("doctor", "--json").stdout)}
    assert (found["meter"], found["devices"], home.calls) == ("It reads 1.5 kW.", "pv reads kw = 1.5.", [])
