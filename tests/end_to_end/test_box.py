"""`laundry box` and `laundry run`, as processes on a real broker."""

import signal
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.feeds.server import serve
from tests.service import Service, eventually

SITE = """
site = {{ id = "test", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "state" }}
prices = {{ source = "elprisetjustnu", area = "SE3", url = "{url}" }}
tariff = {{}}
web = {{ port = 0 }}
mqtt = {{ host = "127.0.0.1", port = {port} }}
programs.quick = {{ minutes = 15, kwh = 0.5 }}

[machines.washer]
kind = "washer"
programs = ["quick"]
wiring = {{ box = "cellar", driver = "pulse", relay_pin = 17, button_pin = 5 }}

[machines.timed]
kind = "washer"
programs = ["quick"]
wiring = {{ box = "cellar", driver = "hold-to-end", relay_pin = 22, running_pin = 6, quiet_seconds = 0 }}
"""
STATUS, ORDERS, ONLINE = (f"laundry/test/boxes/cellar/{leaf}" for leaf in ("status", "orders", "online"))


class BoxProcess(Service):
    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._end()


class Site:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack

    def box(self, name="cellar", **env):
        # On a Pi, too, these tests must never reach the real pins.
        env["PYTHONPATH"] = f"{Path(__file__).with_name('pins')}:{Path(__file__).parents[2]}"
        return BoxProcess("box", "--config", "site.toml", "--name", name, cwd=self.folder, env=env)

    def start_box(self, **env):
        return self._stack.enter_context(self.box(**env))

    def start_controller(self):
        return self._stack.enter_context(Service("run", "--config", self.folder / "site.toml"))

    def levels(self, pin):
        return (self.folder / f"out-{pin}").read_text()

    def ground(self, pin):
        (self.folder / f"low-{pin}").touch()


@pytest.fixture
def site(tmp_path, mosquitto):
    with ExitStack() as stack:
        provider = stack.enter_context(serve({}))
        (tmp_path / "site.toml").write_text(SITE.format(url=provider.url, port=mosquitto.port))
        yield Site(tmp_path, stack)


def joined(mosquitto):
    """Waits until the controller knows that the box hears it."""
    spy = mosquitto.spy()
    uptime_s = spy.wait(STATUS, lambda status: status["hears_orders"])["uptime_s"]
    spy.wait(STATUS, lambda status: status["uptime_s"] > uptime_s)
    return spy


def start_now(service, machine):
    later = datetime.now(UTC) + timedelta(hours=2)
    deadline = later + timedelta(hours=2)
    job = service.request(machine, "quick", deadline.isoformat(), earliest=later.isoformat())
    service.http.post(f"/api/v1/jobs/{job['id']}/start").raise_for_status()
    return job


def is_running(job):
    return job["state"] == "running"


def test_a_broker_that_dies_in_mid_start_leaves_one_pulse(site, mosquitto):
    box, service = site.start_box(), site.start_controller()
    spy = joined(mosquitto)
    box.process.send_signal(signal.SIGSTOP)
    job = start_now(service, "washer")
    spy.wait(ORDERS, lambda orders: "start" in orders["machines"]["washer"])
    mosquitto.stop()
    box.process.send_signal(signal.SIGCONT)
    assert service.get(f"jobs/{job['id']}")["state"] == "starting"
    mosquitto.start()
    service.job_when(job, is_running)

    spy = mosquitto.spy()
    spy.wait(STATUS)
    assert box.stop() == 0
    assert site.levels(17) == "010"
    assert spy.wait(ONLINE, lambda online: online is False) is False


def test_the_button_works_with_no_broker_and_the_controller_learns_of_it(site, mosquitto):
    mosquitto.stop()
    box = site.start_box(PYTHONPROFILEIMPORTTIME="1")
    eventually(lambda: "Box cellar is ready" in box.log, "the box to be ready")
    site.ground(5)
    eventually(lambda: site.levels(17) == "010", "the pulse")
    assert not {"pulp", "flask", "sqlite_utils"} & set(box.log.split())
    assert not (site.folder / "state").exists()

    mosquitto.start()
    spy, service = mosquitto.spy(), site.start_controller()
    [job] = eventually(lambda: service.get("state")["jobs"], "the button's job")
    assert service.job_when(job, is_running)["machine"] == "washer"
    spy.wait(STATUS, lambda status: "press_is_new" not in status["machines"]["washer"])
    assert not any("start" in orders["machines"]["washer"] for orders in spy.heard(ORDERS))
    assert site.levels(17) == "010"


def test_a_held_line_outlasts_the_broker_and_a_killed_box(site, mosquitto):
    box, service = site.start_box(), site.start_controller()
    joined(mosquitto)
    job = start_now(service, "timed")
    eventually(lambda: site.levels(22) == "01", "the line to be held")
    site.ground(6)
    service.job_when(job, is_running)

    mosquitto.stop()
    box.stop(signal.SIGKILL)
    box = site.start_box()
    eventually(lambda: "cannot be reached" in box.log, "the box to try the broker")
    assert site.levels(22) == "01"
    (site.folder / "low-6").unlink()
    eventually(lambda: site.levels(22) == "010", "the line to be dropped")


def test_an_unknown_name_lists_the_boxes(site):
    fault = "site.toml: no machine has wiring.box = 'attic' (boxes: cellar)"
    assert site.box("attic").outcome() == (2, f"Error: {fault}\n")
