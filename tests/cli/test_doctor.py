import json
import os
import threading
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.store.backups import back_up
from edge.store.folder import locked
from edge.store.store import DATABASE, Store
from tests.broker import Mosquitto
from tests.devices import SimulatedBoard, SimulatedInverter, SimulatedPlug, SimulatedPort, telegram
from tests.feeds.server import serve
from tests.home_assistant import FakeHomeAssistant
from tests.service import Service, eventually, free_port
from tests.workshop import on_board


def examine(shop):
    """Each check's worst level and all that it says."""
    result = shop.run("doctor", "--json")
    findings, levels, said = json.loads(result.stdout), {}, {}
    for one in sorted(findings, key=lambda one: ["ok", "warning", "failed"].index(one["level"])):
        assert bool(one["fix"]) == (one["level"] != "ok")
        levels[one["check"]] = one["level"]
        said[one["check"]] = said.get(one["check"], "") + one["detail"]
    assert result.exit_code == ("failed" in levels.values())
    return levels, said


@pytest.fixture
def state(shop, monkeypatch):
    monkeypatch.setattr("edge.control.clock.SystemClock.synchronized", lambda _: True)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9))
    (folder := shop.folder / "state").mkdir()
    Store(folder / DATABASE).close()
    return folder


def test_a_sound_site_passes_and_nothing_is_switched_or_announced(shop, state, mosquitto):
    back_up(state, int(time.time()))
    spy = mosquitto.spy("laundry/test/online")
    plug = SimulatedPlug(mosquitto.link(), on=True)
    mosquitto.link("laundry/test/boxes/loft/online")
    with SimulatedBoard() as board, SimulatedPort(shop.folder) as port:
        shop.wire(
            f'mqtt = {{ host = "127.0.0.1", port = {mosquitto.port} }}\n'
            f'meter = {{ source = "p1", device = "{port.device}", max_kw = 43 }}',
            pinned='driver = "pulse", relay_pin = 17, led_pin = 22',
            coin=on_board(board.address, "pulse", "coil = 0, running_input = 0"),
            timed=on_board(board.address, "hold-to-end", "coil = 1, running_input = 1"),
            home='driver = "mains", plug = { kind = "shelly", topic = "washer-plug" }',
            far='driver = "advise", box = "loft", button_pin = 5',
        )
        done = threading.Event()
        meter = threading.Thread(
            target=eventually, args=[lambda: port.send(telegram(7.25)) or done.wait(0.05), "it"]
        )
        meter.start()
        try:
            levels, said = examine(shop)
        finally:
            done.set()
            meter.join()
    assert levels.pop("service") == "warning"
    assert set(levels.values()) == {"ok"} and len(levels) == 9, said
    assert "7.25 kW" in said["meter"] and all(
        word in said["pins"] for word in ("header", "coin", "home", "loft")
    )
    assert (shop.levels(), board.writes, plug.switched, spy.messages) == ({}, [], [], [])


def test_each_fault_is_named(shop, state, monkeypatch):
    old = back_up(state, 0)
    os.utime(old, (0, 0))
    (state / DATABASE).write_bytes(b"rubbish" * 1000)
    os.utime(state / DATABASE, (time.time() + 3600,) * 2)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**6))
    with serve({}) as provider, SimulatedBoard() as board, Mosquitto(shop.folder, "") as broker:
        board.stop()
        shop.wire(
            f'mqtt = {{ host = "127.0.0.1", port = {broker.port} }}\n'
            f'meter = {{ source = "p1", device = "{shop.folder}/gone", max_kw = 43 }}\n'
            'planner.cbc_path = "no-cbc"',
            prices=f'{{ source = "elprisetjustnu", area = "SE3", url = "{provider.url}" }}',
            coin=on_board(board.address, "pulse", "coil = 0"),
        )
        levels, said = examine(shop)
    assert (levels.pop("service"), levels.pop("backup"), set(levels.values())) == (
        "warning",
        "warning",
        {"failed"},
    )
    causes = {
        "clock": "before the database",
        "solver": "no-cbc",
        "pins": "cannot be reached",
        "database": "not a database",
        "disk": "1 MB free",
        "feeds": "elprisetjustnu",
        "broker": "refuses the login",
        "meter": "cannot be read",
    }
    assert {check: cause for check, cause in causes.items() if cause in said[check]} == causes, said


def battery(name, address, readings):
    return (
        f"batteries.{name} = {{ capacity_kwh = 7, max_kw = 4, device.modbus = {{ address = '{address}', "
        f"readings = {{ {readings} }}, setpoint.register = 10, timeout.register = 8 }} }}\n"
    )


def test_each_of_the_buildings_devices_is_heard_and_none_is_steered(shop, state, mosquitto, monkeypatch):
    monkeypatch.setattr("edge.doctor.devices.READING_S", 1)
    spy = mosquitto.spy()
    with SimulatedInverter() as inverter:
        inverter.holding[:2] = [2, 61]
        shop.wire(
            f'mqtt = {{ host = "127.0.0.1", port = {mosquitto.port} }}\npv.max_kw = 9\n'
            + battery("sound", inverter.address, "kw.register = 0, percent.register = 1")
            + battery("partial", inverter.address, "kw.register = 0")
            + battery("wrong", inverter.address, "kw.register = 9999")
        )
        findings = json.loads(shop.run("doctor", "--json").stdout)
    found = {one["detail"]: one["level"] for one in findings if one["check"] == "devices"}
    assert found.pop("sound reads kw = 2, percent = 61.") == "ok"
    assert found.pop("partial reads kw = 2. A value is missing or out of bounds.") == "failed"
    assert found.pop("pv gave no reading in 1 s.") == "warning"
    ((detail, level),) = found.items()
    assert level == "failed" and detail.startswith("wrong: ") and "refuses modbus.readings.kw" in detail
    assert (inverter.writes, spy.messages) == ([], [])


def test_a_lost_broker_does_not_hide_the_devices_that_need_none(shop, state):
    with SimulatedInverter() as inverter:
        shop.wire(
            f'mqtt = {{ host = "127.0.0.1", port = {free_port()} }}\npv.max_kw = 9\n'
            + battery("sound", inverter.address, "kw.register = 0, percent.register = 1")
        )
        assert examine(shop)[1]["devices"] == "sound reads kw = 0, percent = 0.pv needs the broker."


def test_a_refused_login_is_told_once_and_what_it_hides_is_named(shop, state):
    with Mosquitto(shop.folder, "") as broker, FakeHomeAssistant() as home:
        shop.wire(
            f'mqtt = {{ host = "127.0.0.1", port = {broker.port} }}\nweb.port = {free_port()}\n'
            f'home_assistant = {{ url = "{home.url}", token = "wrong" }}\n'
            'meter = { source = "home-assistant", entity = "sensor.power", max_kw = 43 }\n'
            'pv = { max_kw = 5, device.home_assistant = { readings.kw.entity = "sensor.power" } }',
            home='driver = "mains", plug = { kind = "shelly", topic = "washer-plug" }',
        )
        stopped = shop.run("doctor").output
        with Service("run", "--config", shop.config) as service:
            eventually(lambda: "refuses the login" in str(service.get("state")["notices"]), "a notice")
            running = shop.run("doctor").output
    assert stopped.count("refuses the login") == stopped.count("refuses the token") == 1, stopped
    assert running.count("refuses the login") == running.count("refuses the token") == 1, running
    assert "failed  machines home needs the broker." in stopped
    assert "The meter needs Home Assistant." in stopped and "pv needs Home Assistant." in stopped


def test_a_new_site_gets_warnings_in_plain_lines_and_no_state_folder(shop):
    shop.wire()
    output = shop.run("doctor").output
    assert (
        "warning backup   There is no backup yet.\n                 Fix: Run `sudo laundry backup`" in output
    )
    assert not (shop.folder / "state").exists()


def test_a_check_that_hangs_is_given_up(shop, monkeypatch):
    monkeypatch.setattr("edge.doctor.examination.LIMIT_S", 0.3)
    os.mkfifo(pipe := shop.folder / "prices.csv")
    shop.wire(prices='{ source = "file", path = "prices.csv" }')
    try:
        assert "did not end within" in examine(shop)[1]["feeds"]
    finally:
        pipe.write_text("")


def test_a_service_that_does_not_answer_keeps_its_devices(shop, state):
    with SimulatedBoard() as board, locked(state):
        shop.wire(f"web.port = {free_port()}", coin=on_board(board.address, "pulse", "coil = 0"))
        levels, _ = examine(shop)
    assert levels["service"] == "failed" and "pins" not in levels


def test_a_running_service_is_asked_for_its_notices(shop):
    with SimulatedBoard() as board:
        shop.wire(
            f"web.port = {free_port()}\n"
            f'meter = {{ source = "p1", device = "{shop.folder}/gone", max_kw = 43 }}',
            coin=on_board(board.address, "pulse", "coil = 99"),
        )
        with Service("run", "--config", shop.config) as service:
            eventually(lambda: "Modbus" in str(service.get("state")["notices"]), "a notice")
            levels, said = examine(shop)
    assert (levels["service"], levels["database"], levels["pins"]) == ("ok", "ok", "failed")
    assert said["pins"].startswith("The service says: coin: Modbus")
    assert said["meter"].startswith("The service reports no fault")


def test_a_backup_before_the_first_run_says_what_to_do(tmp_path):
    result = CliRunner().invoke(laundry, ["backup", "--state-dir", str(tmp_path)])
    assert result.exit_code == 2 and "there is no database yet; start the service once" in result.stderr
