"""What each release stored and offered still opens and is offered."""

import pkgutil
import sqlite3
from collections import Counter
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest

from edge.config import read_config
from edge.reports.month import read_month
from edge.scenario import read_scenario
from edge.store.folder import open_store
from edge.web.server import Backend, create_app
from tests import surface
from tests.releases.record import ROOM, garage
from tests.rig import Rig, at, hourly, wiring

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/laundry.sql"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_there_is_a_release_to_test():
    assert RELEASES


def load(release, path):
    with closing(sqlite3.connect(path)) as database:
        database.executescript((release / "laundry.sql").read_text(encoding="utf-8"))


@each_release
def test_every_row_of_its_database_is_still_there(release, tmp_path):
    load(release, tmp_path / "laundry.db"), load(release, tmp_path / "before.db")
    open_store(tmp_path, 0).close()
    with (
        closing(sqlite3.connect(tmp_path / "before.db")) as before,
        closing(sqlite3.connect(tmp_path / "laundry.db")) as after,
    ):
        for (table,) in before.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            rows = before.execute(f"SELECT * FROM [{table}]")
            columns, kept = ", ".join(f"[{column[0]}]" for column in rows.description), Counter(rows)
            assert kept and kept <= Counter(after.execute(f"SELECT {columns} FROM [{table}]")), table


@each_release
def test_the_room_goes_on_from_its_database(release, tmp_path):
    load(release, tmp_path / "laundry.db")
    with closing(
        Rig(
            tmp_path,
            "2026-01-15 09:06",
            hourly({13: 0.1}),
            ROOM,
            wiring(signal=False),
            co2=hourly(),
            building=garage,
            uptime_s=66 * 60,  # An upgrade, with no reboot.
        )
    ) as rig:
        states = ["finished", "cancelled", "failed", "waiting", "reserved", "running", "reserved"]
        assert [job.state for job in rig.snapshot.jobs] == states
        orders = rig.snapshot.orders
        assert (orders.flat_of("the-flats-secret"), orders.out_of_order) == ("1101", ("dryer-2",))
        assert (orders.limits[0].kw, orders.co2_weight, orders.charges["garage"].kwh) == (3, 0.2, 6)
        assert rig.snapshot.totals.energy_kwh == pytest.approx({"washer-1": 4})
        rig.run_until(at("2026-01-15 18:00"), step_s=1800)
        assert (rig.job("4").state, rig.room.starts("washer-1")) == ("finished", 1)
        assert len(read_month(rig.store, date(2026, 1, 1)).lines) == 3


@each_release
def test_its_files_are_read_and_all_that_it_offered_is_there(release, tmp_path):
    assert read_config(release / "site.toml").machines and read_scenario(release / "scenario.json").jobs
    with closing(Rig(tmp_path)) as rig:
        offered = surface.listed(create_app(Backend(rig.command_queue, None)))
    assert set((release / "surface.txt").read_text().splitlines()) <= set(offered)


NAMED_IN_THE_FIRST_MANUAL = """
    edge.control.commands:Request edge.control.controller:Controller edge.control.desk:Desk
    edge.control.machines:Machines edge.control.parts:Parts edge.control.plant:Plant
    edge.control.relays:Relays edge.control.scheduler:Scheduler edge.control.snapshot:Snapshot
    edge.control.timetable:Timetable edge.control.wishes:admit edge.domain.job:TRANSITIONS
    edge.feeds.feed:FeedError edge.feeds.file:read_prices edge.planning.assets.asset:Asset
    firmware_bridge.box:Box firmware_bridge.box:Wiring firmware_bridge.mixed:open_box
    firmware_bridge.modbus:ModbusBox
    edge.app edge.config.sections edge.domain.bill edge.domain.program edge.feeds.energy_charts
    edge.feeds.http edge.feeds.sources edge.files edge.forecast.month edge.password edge.planning.anneal
    edge.planning.assets.battery edge.planning.assets.boiler edge.planning.assets.chp
    edge.planning.assets.district edge.planning.assets.ev edge.planning.assets.heat_pump
    edge.planning.assets.heat_store edge.planning.assets.jobs edge.planning.assets.phases
    edge.planning.building edge.planning.check edge.planning.goal edge.planning.joint edge.planning.layout
    edge.planning.meter edge.planning.month_ahead edge.planning.pareto edge.planning.polish edge.planning.risk
    edge.planning.soft_peaks edge.runtime edge.scenario.entries edge.store.schema edge.studies
"""


@pytest.mark.parametrize("name", NAMED_IN_THE_FIRST_MANUAL.split())
def test_each_python_name_in_the_first_manual_can_be_imported(name):
    assert pkgutil.resolve_name(name)
