import json
import socket
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.domain.series import Series
from edge.web.server import Backend, serving
from tests.rig import Rig, hourly, site

CONFIG = """
site = {{id = "test", timezone = "Europe/Stockholm", currency = "SEK"}}
prices = {{source = "file", path = "prices.csv"}}
tariff = {{}}
programs.wash = {{minutes = 60, kwh = 1}}
machines.washer = {{kind = "washer", programs = ["wash"], wiring = {{driver = "advise"}}}}
web.port = {port}
"""


def status(*arguments):
    return CliRunner().invoke(laundry, ["status", *map(str, arguments)])


@pytest.fixture
def prices():
    return hourly({13: 0.1})


@pytest.fixture
def port(tmp_path, prices):
    room = site(name="[red]Cellar\x1b[2J", simulated=True)
    with closing(Rig(tmp_path, prices=prices, site=room)) as rig:
        rig.wish("18:00")
        with serving(Backend(rig.command_queue, None), 0) as url:
            yield url.rpartition(":")[2]


@pytest.fixture
def dead_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_it_shows_each_machine_and_keeps_names_as_text(port):
    lines = [" ".join(line.split()) for line in status("--port", port).stdout.splitlines()]
    assert lines[0] == "[red]Cellar?[2J (simulated), 2026-01-15 08:00 Europe/Stockholm"
    assert lines[-2:] == ["washer-1 waiting 1 wash 13:00 14:00 18:00", "dryer-1 free"]


@pytest.mark.parametrize("prices", [Series.of()])
def test_it_shows_the_notices(port):
    assert "estimated: Some prices are estimated" in status("--port", port).stdout


def test_json_is_the_state_from_the_configured_port_whatever_the_proxy(
    port, dead_port, tmp_path, monkeypatch
):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{dead_port}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    (config := tmp_path / "site.toml").write_text(CONFIG.format(port=port))
    state = json.loads(status("--json", "--config", config).stdout)
    assert state["jobs"][0]["planned_start"] == "2026-01-15T13:00:00+01:00"


def test_it_says_when_nothing_answers(dead_port):
    result = status("--json", "--port", dead_port)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"no controller answers at http://127.0.0.1:{dead_port}" in result.stderr


def test_it_says_when_another_program_answers():
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as other:
        threading.Thread(target=other.handle_request, daemon=True).start()
        assert "is not the controller" in status("--port", other.server_port).stderr


def test_it_says_when_the_loop_has_stalled(port, monkeypatch):
    monkeypatch.setattr("edge.control.command_queue._STALLED_S", 0)
    assert "has stalled" in status("--port", port).stderr


def test_port_and_config_exclude_each_other(dead_port):
    assert "not both" in status("--port", dead_port, "--config", "site.toml").stderr
