from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from tests.feeds.server import SWEDEN, elpris_day, serve
from tests.service import Service, eventually

SITE = """
site = {{ id = "test", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "state" }}
prices = {{ source = "elprisetjustnu", area = "SE3", url = "{url}" }}
tariff = {{}}
web = {{ port = 0 }}
programs.quick = {{ minutes = 15, kwh = 0.5 }}
machines.washer = {{ kind = "washer", programs = ["quick"], wiring = {{ {wiring} }} }}
"""


@pytest.fixture
def provider():
    with serve({}) as server:
        yield server


@pytest.fixture
def run(tmp_path, provider):
    # On a Pi, too, these tests must never reach the real pins.
    (tmp_path / "lgpio.py").write_text("raise ImportError('not installed')")

    def start(wiring, more=""):
        config = tmp_path / "site.toml"
        config.write_text(SITE.format(url=provider.url, wiring=wiring) + more)
        env = {"PYTHONPATH": str(tmp_path), "GPIOZERO_PIN_FACTORY": "mock"}
        return Service("run", "--config", config, env=env)

    return start


def test_pins_with_no_gpio_are_an_error_and_never_a_mock(run):
    status, output = run('driver = "pulse", relay_pin = 17').outcome()
    assert status == 1
    assert output.startswith("Error: The pins need lgpio")
    assert "Traceback" not in output


def test_a_wrong_setting_ends_the_service_with_its_place(run, tmp_path):
    status, output = run('driver = "pulse"').outcome()
    needs = "a relay_pin or a modbus.coil, and only one of them"
    fault = f"machines.washer.wiring: the pulse driver needs {needs}"
    assert (status, output) == (2, f"Error: {tmp_path}/site.toml: {fault}\n")


def test_a_room_with_no_pins_plans_on_the_providers_prices(run, provider):
    now = datetime.now(SWEDEN)
    # The day's last quarter is published at any hour; just before midnight, so is tomorrow's.
    day = (now + timedelta(minutes=30)).date()
    for date in {now.date(), day}:
        provider.replies |= elpris_day(date.isoformat(), lambda _: 3.0)
    [(path, cheap)] = elpris_day(day.isoformat(), lambda _: 0.1).items()
    quarter = provider.replies[path][-1] = cheap[-1]
    deadline = datetime.fromisoformat(quarter["time_end"]) + timedelta(hours=1)

    with run('driver = "advise"', "rules.quiet_hours = [0, 0]") as service:
        # A start that a person must give is fixed at once, so the prices must be in first.
        eventually(
            lambda: "estimated" not in str(service.get("state")["notices"]), "the prices to be fetched"
        )
        job = service.request("washer", "quick", deadline.isoformat())
        service.job_when(job, lambda job: job["planned_start"] == quarter["time_start"])
        assert path in provider.requests
        assert not service.get("state")["simulated"]
        assert service.stop() == 0


def test_the_sites_ntfy_and_webhook_hear_of_a_start(run, provider):
    provider.replies |= {"/": "", "/hook": ""}
    messages = (
        f'messages = {{ ntfy = "{provider.url}/wash", ntfy_token = "tk_1", webhook = "{provider.url}/hook" }}'
    )
    with run('driver = "advise"', messages) as service:
        service.http.post("/machines/washer", data={"program": "quick", "at_once": ""})
        eventually(lambda: len(provider.posts) == 2, "both messages")
        ntfy, hook = sorted(provider.posts, key=lambda post: post[0])
        assert ntfy == ("/", "Bearer tk_1", {"topic": "wash", "message": "washer is due. Press start now."})
        assert (hook[1], hook[2]["event"], hook[2]["job"]) == (None, "due", "1")
        assert "tk_1" not in service.log


def test_the_service_caches_the_weather(run, provider, tmp_path):
    hours = [(datetime.now(UTC) + timedelta(hours=later)).strftime("%Y-%m-%dT%H:00") for later in range(1, 4)]
    provider.replies["/v1/forecast"] = {
        "utc_offset_seconds": 0,
        "hourly_units": {"time": "iso8601", "temperature_2m": "°C", "shortwave_radiation": "W/m²"},
        "hourly": {"time": hours, "temperature_2m": [-3.5] * 3, "shortwave_radiation": [120] * 3},
    }
    show = ["weather", "show", "--config", str(tmp_path / "site.toml")]

    def both_are_shown():
        return all(figure in CliRunner().invoke(laundry, show).output for figure in ("-3.5", "120"))

    with run('driver = "advise"', f'weather = {{ latitude = 57.7, longitude = 12, url = "{provider.url}" }}'):
        assert eventually(both_are_shown, "the weather")
