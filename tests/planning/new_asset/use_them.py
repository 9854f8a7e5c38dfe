"""Plans with the new asset and driver, in a copy of the product that has them. Prints what came of it."""

import json
from contextlib import closing
from pathlib import Path

from edge.config import read_config
from edge.domain.site import Preferences
from edge.language import Words
from edge.planning.worker import Worker
from edge.replay.run import replay
from edge.reports.html.flows import flows_of
from edge.scenario import Scenario
from edge.web.office.power import power_picture
from firmware_bridge.devices.registry import open_device
from tests.rig import CBC, Rig, hourly
from tests.scenarios import EXACT, planned, raw

SITE = """
site = {id = "elm", timezone = "Europe/Stockholm", currency = "SEK"}
prices = {source = "file", path = "prices.csv"}
tariff = {}
programs.wash = {minutes = 60, kwh = 1}
machines.washer-1 = {kind = "washer", programs = ["wash"], wiring = {driver = "pulse", relay_pin = 17}}
pool_pumps.pool = {max_kw = 2, kwh = 2, device.bench_supply.most_kw = 2}
"""


def in_a_scenario():
    data = raw([3, 1, 2], [], slot_minutes=60, pool_pumps=[{"id": "pool", "max_kw": 2, "kwh": 3}])
    scenario = Scenario.model_validate(data)
    return {
        "reported": flows_of(scenario.problem(), planned(data))["Pool"].tolist(),
        "replayed": replay(scenario).setpoints["pool"].tolist(),
    }


def live():
    Path("site.toml").write_text(SITE)
    config = read_config(Path("site.toml"))

    def building(now):
        devices = {
            name: open_device(name, one, None, "elm", now, now) for name, one in config.devices.items()
        }
        return {"equipment": config.equipment, "devices": devices}

    with closing(Rig(Path(), prices=hourly({9: 0.1}), solver=CBC, building=building)) as rig:
        shown = []
        for time in ("08:30", "09:30", "10:30"):
            rig.run_until(time)
            shown += [
                node.kw
                for node in power_picture(rig.snapshot, Words(rig.site, rig.now, "en")).loads
                if node.label == "Pool"
            ]
            if time == "08:30":
                in_worker = Worker()(rig.snapshot.situation.problem([]), Preferences(), EXACT, [])
    return {"live": shown, "in_worker": [in_worker.setpoints["pool"].sum() * in_worker.grid.slot_hours]}


print(json.dumps(in_a_scenario() | live()))
