"""The meter, the devices and our MQTT discovery, against a real Home Assistant."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.broker import Mosquitto
from tests.integration.home_assistant import HomeAssistant
from tests.service import LAUNDRY, Service, eventually, free_port

# The script stands in for Easee's action. Like that, it ignores a call that repeats the standing currents.
BUILDING = """
input_number:
  house: { min: -50, max: 50, step: 0.001, initial: 2 }
  cap: { min: 0, max: 32, initial: 16 }
  cap_l3: { min: 0, max: 32, initial: 16 }
  minutes: { min: 0, max: 1080, initial: 0 }
  battery: { min: -2000, max: 2000, step: 10, initial: 0, unit_of_measurement: W }
  revert: { min: 0, max: 3600, initial: 0, unit_of_measurement: s }
script:
  cap_circuit:
    sequence:
      - condition: >-
          {{ current_p1 != states('input_number.cap') | int
             or current_p3 != states('input_number.cap_l3') | int }}
      - action: input_number.set_value
        data: { entity_id: input_number.minutes, value: "{{ time_to_live }}" }
      - action: input_number.set_value
        data: { entity_id: input_number.cap_l3, value: "{{ current_p3 }}" }
      - action: input_number.set_value
        data: { entity_id: input_number.cap, value: "{{ current_p1 }}" }
template:
  - sensor:
      - { name: car, unit_of_measurement: kW, state: "{{ states('input_number.cap') | float * 0.69 }}" }
      - { name: car status, state: charging }
      - { name: level, unit_of_measurement: "%", state: "80" }
      - name: net
        state: >-
          {{ states('input_number.house') | float + states('input_number.cap') | float * 0.69
             + states('input_number.battery') | float / 1000 }}
      - name: bought
        unit_of_measurement: W
        state: "{{ [states('sensor.net') | float(0), 0] | max * 1000 }}"
      - name: sold
        unit_of_measurement: kW
        state: "{{ [states('sensor.net') | float(0), 0] | min | abs }}"
      - { name: l1, unit_of_measurement: A, state: "20" }
      - { name: l2, unit_of_measurement: A, state: "19" }
      - { name: l3, unit_of_measurement: mA, state: "18000" }
"""
ROOM = """
prices = {{ source = "fixed", price = 1 }}
tariff = {{}}
web.port = {port}
programs.quick = {{ minutes = 15, kwh = 0.5 }}
machines.washer = {{ kind = "washer", programs = ["quick"], wiring.driver = "advise" }}
[site]
id = "elm"
timezone = "Europe/Stockholm"
currency = "SEK"
state_dir = "state"
"""
DEVICES = """
fuse_kw = 20
fuse_a = 63

[meter]
source = "home-assistant"
entity = "sensor.bought"
export_entity = "sensor.sold"
current_entities = ["sensor.l1", "sensor.l2", "sensor.l3"]
max_kw = 43

[chargers.garage]
max_kw = 11.04
min_kw = 4.14
lines = ["L1", "L2", "L3"]

[chargers.garage.device.home_assistant]
readings.kw.entity = "sensor.car"
readings.plugged = { entity = "sensor.car_status", off_states = ["disconnected"] }
setpoint.action = "script.cap_circuit"
setpoint.field = "current_p1"
setpoint.varied_field = "current_p3"
setpoint.unit = "A"
setpoint.watts_per_ampere = 690
timeout = { field = "time_to_live", unit = "min" }
min_seconds_between_calls = 2

[batteries.battery]
capacity_kwh = 10
max_kw = 2
lines = ["L1", "L2", "L3"]

[batteries.battery.device.home_assistant]
readings.kw.entity = "input_number.battery"
readings.percent.entity = "sensor.level"
setpoint.entity = "input_number.battery"
timeout.entity = "input_number.revert"
release_kw = 0
min_seconds_between_calls = 2
"""
PARENT = "{{ device_attr(device_attr('button.elm_washer_start_now', 'via_device_id') or '', 'name') }}"


@pytest.fixture
def site(tmp_path):
    def write(more):
        (path := tmp_path / "site.toml").write_text(ROOM.format(port=free_port()) + more)
        return path

    return write


def test_the_guard_keeps_the_fuse_through_home_assistant_and_its_restart(installed, tmp_path, site):
    with HomeAssistant(installed, tmp_path, BUILDING) as home:
        config = site(f'{DEVICES}[home_assistant]\nurl = "{home.url}"\ntoken = "{home.token}"')

        def number(name):
            return float(home.state(f"input_number.{name}"))

        def overload():
            home.call("input_number.set_value", entity_id="input_number.house", value=15)
            eventually(lambda: number("battery") == -2000 and number("cap") <= 10, "both to give way")
            assert float(home.state("sensor.net")) <= 20
            assert 2 <= number("minutes") <= 7 and 75 <= number("revert") <= 375

        doctor = subprocess.run(
            [LAUNDRY, "doctor", "--json", "--config", config], capture_output=True, text=True
        )
        assert {one["detail"] for one in json.loads(doctor.stdout) if one["level"] == "ok"} >= {
            "It reads 13.04 kW, and 20, 19, 18 A on L1, L2 and L3.",
            "garage reads kw = 11.04, plugged = 1.",
            "battery reads kw = 0, percent = 80.",
        }, doctor.stdout
        assert (number("minutes"), number("revert")) == (0, 0)

        with Service("run", "--config", config) as service:
            overload()
            home.stop()
            eventually(lambda: "cannot be read" in str(service.get("state")["notices"]), "a notice")
            home.start()
            overload()
            assert service.stop() == 0
            eventually(
                lambda: (number("minutes"), number("revert"), number("battery")) == (1, 1, 0), "control"
            )
            assert home.token not in service.log


def test_discovery_shows_the_room_and_its_button_reaches_the_controller(installed, tmp_path, site):
    with Mosquitto(tmp_path) as broker, HomeAssistant(installed, tmp_path, mqtt_port=broker.port) as home:
        mqtt = f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n'
        replies = broker.spy("laundry/elm/reply")

        def shown():
            return {name.partition(".elm_")[2]: one["state"] for name, one in home.states().items()}

        def wait_until_whole():
            eventually(lambda: len(shown()) == 10 and "unavailable" not in shown().values(), "the entities")

        with Service("run", "--config", site(mqtt)) as service:
            wait_until_whole()
            eventually(lambda: shown().items() >= {"price": "1.0", "washer_state": "free"}.items(), "values")
            assert shown()["washer_finish"] == shown()["co2_intensity"] == "unknown"
            # Home Assistant keeps long-term statistics only of a sensor that has a state class.
            facts = [one["attributes"] for one in home.states().values()]
            assert all("state_class" in one for one in facts if "unit_of_measurement" in one)
            assert home.render(PARENT) == "elm"
            start, end, deadline = ((datetime.now(UTC) + timedelta(hours=h)).isoformat() for h in (2, 3, 5))
            service.http.post("/api/v1/limits", json={"start": start, "end": end, "per_kwh": 0.5})
            job = service.request("washer", "quick", deadline)
            eventually(lambda: shown()["washer_finish"] != "unknown", "the finish")
            assert datetime.fromisoformat(shown()["washer_finish"]) > datetime.now(UTC)
            home.restart()
            wait_until_whole()
            home.call("button.press", entity_id="button.elm_washer_start_now")
            assert replies.wait("laundry/elm/reply")["job"]["id"] == job["id"]
        eventually(lambda: set(shown().values()) == {"unavailable"}, "the last will")
        with Service("run", "--config", site(f"{mqtt}home_assistant = false")):
            eventually(lambda: not shown(), "the entities to go")
        assert [line for line in home.log.splitlines() if "mqtt" in line or " ERROR " in line] == []
