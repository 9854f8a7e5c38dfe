"""Writes this release's folder: `python -m tests.releases.record`."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from edge.control.building.equipment import Equipment
from edge.control.commands import Aim, Book, Cancel, Charge, Impose, MarkOutOfOrder, SetFlats
from edge.domain.ledger import Run
from edge.domain.tariff import Limit
from edge.planning.assets.ev import Charger
from edge.store.store import Changes
from edge.web.server import Backend, create_app
from firmware_bridge.devices.simulated import SimulatedCharger
from tests import surface
from tests.rig import Prices, Rig, at, hourly, site

ROOM = site(("washer-1", "washer-2", "dryer-1", "dryer-2"))


def garage(now):
    (charger := SimulatedCharger(now, 4)).plug_in(30)
    return {"equipment": Equipment({"garage": Charger(max_kw=4)}), "devices": {"garage": charger}}


def live_a_morning(rig):
    """Leaves something in every table, and a job in each state that lasts."""
    weather = {name: [Prices(hourly(hours=12))] for name in ("temperature", "radiation")}
    rig.parts = replace(rig.parts, feeds=rig.parts.feeds | weather)
    rig.restart()
    rig.wish(None)
    rig.send(Cancel(rig.wish("18:00", "washer-2").id))
    rig.room.jam("dryer-2")
    rig.wish(None, "dryer-2", "dry")
    rig.send(Charge(charger="garage", departure=at("2026-01-15 20:00"), kwh=6))
    rig.run_until("09:05")
    rig.wash_and_dry("18:00")
    rig.press("washer-2")
    rig.send(SetFlats({"1101": "the-flats-secret"}))
    rig.send(Book("the-flats-secret", at("2026-01-17 12:00"), "wash"))
    rig.send(Impose(Limit(start="2026-01-15T17:00+01:00", end="2026-01-15T19:00+01:00", kw=3), "cli"))
    rig.send(MarkOutOfOrder("dryer-2", True))
    rig.send(Aim(objective="weighted", co2_weight=0.2))
    rig.store.commit(Changes(runs=[Run("1", "wash", "any", (1.0,) * 60)]))
    totals = {"jobs": 2, "saved": 1.5, "currency": "SEK", "with_control": {"cost": 4, "energy_kwh": 3}}
    rig.store.archive("2024-10", totals | {"energy_kwh_by_machine": {"washer-1": 3}}, at("2024-11-01"))


if __name__ == "__main__":
    folder = Path(__file__).with_name(version("laundry-edge"))
    folder.mkdir()
    shutil.copy(folder.parents[2] / "config/site.toml", folder)
    shutil.copy(folder.parents[2] / "config/scenario.json", folder)
    settings = {
        "site": ROOM,
        "prices": hourly({13: 0.1}, hours=24),
        "co2": hourly(hours=24),
        "building": garage,
    }
    with tempfile.TemporaryDirectory() as state, closing(Rig(Path(state), **settings)) as rig:
        live_a_morning(rig)
        lines = surface.listed(create_app(Backend(rig.command_queue, None)))
        (folder / "surface.txt").write_text("\n".join(lines) + "\n")
        with closing(sqlite3.connect(rig.path)) as database:
            (folder / "laundry.sql").write_text("\n".join(database.iterdump()) + "\n", encoding="utf-8")
