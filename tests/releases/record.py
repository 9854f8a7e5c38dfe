"""Records this release: `python -m tests.releases.record [FOLDER]`. The folder is named for the version."""

import logging
import shutil
import sqlite3
import sys
import tempfile
import tomllib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from edge.control.building.equipment import Equipment
from edge.control.commands import Aim, Book, Cancel, Charge, Impose, MarkOutOfOrder, SetFlats
from edge.domain.ledger import Run
from edge.domain.tariff import Limit
from edge.planning.assets.ev import Charger
from edge.store.store import Changes
from edge.web.server import Backend, create_app, create_lan_app
from firmware_bridge.devices.simulated import SimulatedCharger
from tests import surface
from tests.releases.house import live_in_the_house
from tests.rig import Prices, Rig, at, hourly, site

CHECKOUT = Path(__file__).parents[2]
ROOM = site(("washer-1", "washer-2", "dryer-1", "dryer-2"))


def garage(now):
    (charger := SimulatedCharger(now, 4)).plug_in(30)
    return {"equipment": Equipment({"garage": Charger(max_kw=4)}), "devices": {"garage": charger}}


def live_a_morning(rig):
    """Leaves something in every table of release 0.1.0, and a job in each state that lasts."""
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


def fields(value, path):
    """The dotted path of each field in a JSON value."""
    if isinstance(value, list):
        return {field for one in value for field in fields(one, path)}
    inner = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(fields(one, f"{path}.{key}") for key, one in inner))


def offered(rig):
    """The commands, keys and routes, the links that residents keep, and the fields of the API's replies."""
    app = create_app(backend := Backend(rig.command_queue, None, lan_url="http://127.0.0.1"))
    lines = set(surface.listed(app))
    for route in ("state", "queue", "limits"):
        lines |= fields(app.test_client().get(f"/api/v1/{route}").json, f"field {route}")
    links = {"/my/<owner>", "/my/<owner>/manifest.json", "/calendar/<token>.ics"}
    lines |= {f"link {one.rule}" for one in create_lan_app(backend).url_map.iter_rules() if one.rule in links}
    return sorted(lines)


def write_lines(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def dump(rig, path):
    with closing(sqlite3.connect(rig.path)) as database:
        write_lines(path, database.iterdump())


def record(folder):
    """Refuses a folder that exists, since a release is recorded once."""
    folder.mkdir()
    shutil.copy(CHECKOUT / "config/site.toml", folder)
    shutil.copy(CHECKOUT / "config/scenario.json", folder)
    settings = {
        "site": ROOM,
        "prices": hourly({13: 0.1}, hours=24),
        "co2": hourly(hours=24),
        "building": garage,
    }
    with tempfile.TemporaryDirectory() as state, closing(Rig(Path(state), **settings)) as rig:
        live_a_morning(rig)
        dump(rig, folder / "laundry.sql")
    with tempfile.TemporaryDirectory() as state, closing(live_in_the_house(Path(state))) as rig:
        dump(rig, folder / "house.sql")
        write_lines(folder / "surface.txt", offered(rig))


if __name__ == "__main__":
    # Not the installed package's version, which stays as it was until the next install.
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name(version)
    if folder.exists():
        sys.exit(f"{folder} exists, and a release is recorded once. Raise the version in pyproject.toml.")
    logging.disable(logging.WARNING)  # The house has a row that is damaged on purpose.
    record(folder)
    print(f"Release {version} is recorded in {folder}.")
