"""A plain laundry's service loads nothing for the features that it does not use."""

import socket
import sys
from datetime import UTC, datetime, timedelta

from tests.service import Service

SITE = """
site = { id = "plain", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "state" }
prices = { source = "elprisetjustnu", area = "SE3", url = "http://127.0.0.1:PORT" }
tariff = { preset = "goteborg-max-63a" }
web = { port = 0 }
programs.wash = { minutes = 65, kwh = 0.7 }
machines.washer-1 = { kind = "washer", programs = ["wash"], wiring.driver = "advise" }
"""
UNUSED = """
anyio asyncio babel.messages cryptography defusedxml gpiozero han holidays httpx icalendar
numpy.random ocpp openpyxl paho pulp pygments pymodbus rich segno serial statistics sunspec2 torch websockets
edge.control.inputs.meter edge.control.inputs.openadr edge.control.scheduling.aim edge.demo edge.doctor
edge.feeds.eltariff edge.feeds.file edge.mqtt edge.planning.futures edge.planning.milp edge.replay
edge.reports.html edge.reports.month edge.scenario edge.store.second_place edge.studies edge.web.lan
edge.web.messages edge.web.office.health edge.web.phone edge.web.tls firmware_bridge.devices.simulated
"""
RUN_AND_LIST = """
import atexit, sys
from edge.cli import main
atexit.register(lambda: print("Loaded:", *(name for name, module in sys.modules.items() if module)))
atexit.register(lambda: print("Kept validator:", sys.modules["edge.config"].Config.__pydantic_complete__))
main()
"""


def test_a_plain_laundry_plans_and_draws_its_screen_without_the_other_features(tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        (config := tmp_path / "site.toml").write_text(SITE.replace("PORT", str(refusing.getsockname()[1])))
        with Service("-c", RUN_AND_LIST, "run", "--config", config, program=sys.executable) as service:
            service.http.get("/machines/washer-1/times?program=wash").raise_for_status()
            tomorrow = datetime.now(UTC) + timedelta(days=1)
            service.request("washer-1", "wash", tomorrow.isoformat(timespec="seconds"))
            service.http.get("/").raise_for_status()
            assert service.stop() == 0
            loaded = set(service.log.rpartition("Loaded:")[2].split())
            assert "Kept validator: False" in service.log
    assert "edge.web.page" in loaded
    assert loaded & set(UNUSED.split()) == set()
