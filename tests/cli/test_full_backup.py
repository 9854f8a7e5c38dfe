import errno
import os
import shutil
import tempfile
import time
import zipfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from edge import config
from edge.config import Config, read_config
from edge.password import Password
from edge.store.backups import KEPT
from edge.store.store import DATABASE, Changes, Store
from edge.web.backend import new_owner
from firmware_bridge.variants import all_fields
from tests.devices import SimulatedBoard
from tests.service import Service, eventually, free_port
from tests.workshop import on_board

PRICES = '{{ source = "file", path = "{}" }}'


@pytest.fixture
def tmp_path():
    """Never in /dev/shm, since that stands for the stick."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder).resolve()


@pytest.fixture
def stick(tmp_path):
    """A folder on another file system than the room's."""
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("needs a second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


@pytest.fixture
def room(shop):
    (state := shop.folder / "state").mkdir()
    Store(state / DATABASE).close()
    (state / "password").write_text("a hash")
    (shop.folder / "broker-logins").write_text("test:sesame\n")
    (shop.folder / "data").mkdir()
    (shop.folder / "data/prices.csv").write_text("time,price\n")
    shop.wire("# a remark", prices=PRICES.format("data/prices.csv"))
    return shop


def files(folder):
    return {str(one.relative_to(folder)): one.read_bytes() for one in folder.rglob("*") if one.is_file()}


def backed_up(room, **changed):
    """A full backup, in which those members are replaced, or removed by None."""
    path = room.folder / "room.zip"
    assert room.run("backup", "--full", path).exit_code == 0
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changed
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)
    return path


def restore(room, backup, *flags):
    return room.run("restore", "--full", backup, "--config", room.folder / "new/site.toml", *flags)


def test_the_nightly_backup_is_made_even_if_the_sites_file_is_broken(room, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(room.folder / "state"))
    room.config.write_text("[site")
    result = room.run("backup")
    assert (result.exit_code != 0, "site.toml" in result.output) == (True, True)
    assert len(list((room.folder / "state/backups").glob("*.db.gz"))) == 1


def test_a_blank_folder_becomes_the_same_room_and_starts_nothing(shop, tmp_path_factory):
    new = tmp_path_factory.mktemp("new")
    later = [(datetime.now(UTC) + timedelta(hours=hours)).isoformat() for hours in (2, 5)]
    phones, link = f"http://127.0.0.1:{free_port()}", new_owner()
    (shop.folder / "state").mkdir()
    with closing(Store(shop.folder / "state" / DATABASE)) as store:
        store.commit(Changes(memory={"orders": {"flats": {"1204": link}}}))
    with SimulatedBoard() as board:
        shop.wire(
            f'web = {{ port = 0, lan_url = "{phones}" }}',
            coin=on_board(board.address, "pulse", "coil = 0"),
            held=on_board(board.address, "hold-to-end", "coil = 1, running_input = 1"),
        )
        with Service("run", "--config", shop.config) as old:
            Password(shop.folder / "state").set("caretakers password")
            waiting = old.request("coin", "quick", later[1], earliest=later[0])
            running = old.request("held", "quick", later[1], earliest=later[0])
            old.http.post(f"/api/v1/jobs/{running['id']}/start", json={}).raise_for_status()
            eventually(lambda: board.coils[1], "the held line")
            assert shop.run("backup", "--full", "room.zip").exit_code == 0
        board.coils[1] = False
        board.writes.clear()
        result = shop.run("restore", "--full", "room.zip", "--config", new / "site.toml")
        assert result.exit_code == 0, result.output
        with Service("run", "--config", new / "site.toml") as service:
            job = service.get(f"jobs/{waiting['id']}")
            assert "1204" in service.http.get(f"{phones}/my/{link}").raise_for_status().text
            begun = service.get("state")["now"]
            eventually(lambda: service.get("state")["now"] != begun, "a tick")
        assert not any(board.coils) and not any(write[-1] for write in board.writes)
    assert (job["state"], job["reason"]) == ("cancelled", "restored")
    assert Password(new / "state").matches("caretakers password")


def test_every_file_comes_back_closed_to_others_and_a_second_run_changes_none(room):
    (room.folder / "broker-acl").write_text("user extra\n")
    before, backup = files(room.folder), backed_up(room)
    assert restore(room, backup).exit_code == 0
    after = files(new := room.folder / "new")
    assert after.pop(f"state/{DATABASE}") and after == {
        k: v for k, v in before.items() if DATABASE not in k and k != "gpiochip0"
    }
    assert [name for name in after if (new / name).stat().st_mode & 0o007] == []
    again = restore(room, backup)
    assert again.exit_code == 0 and "Wrote" not in again.output and "is kept as" in again.output


def test_every_setting_that_is_a_path_is_known_to_the_backup():
    def paths(kind, place):
        if kind is Path:
            yield place
        elif isinstance(kind, type) and issubclass(kind, BaseModel):
            for name, field in all_fields(kind).items():
                yield from () if name == "fallback" else paths(field.annotation, (*place, name))
        else:
            yield from (path for inner in get_args(kind) for path in paths(inner, place))

    unlisted = {path[-2:] for path in set(paths(Config, ())) - set(config._PATHS)}
    assert unlisted == {("ocpp", "certificate"), ("ocpp", "key")}  # `_paths` finds these by each charger.


@pytest.mark.parametrize(
    "name", ["../outside.csv", "{folder}/outside.csv", ".profile", "state/laundry.db-wal"]
)
def test_a_file_that_is_named_elsewhere_is_put_in_the_sites_folder(room, name):
    name = name.format(folder=room.folder)
    site = room.config.read_text().replace("data/prices.csv", name)
    member = "files/" + name.replace("/", "%2F")
    result = restore(room, backed_up(room, **{"site.toml": site, member: "planted"}))
    assert result.exit_code == 0 and "was not written" in result.output
    path = read_config(room.folder / "new/site.toml").prices.path
    assert [one for one, content in files(room.folder).items() if content == b"planted"] == [
        f"new/restored/{path.name}"
    ]
    assert "# a remark" in (room.folder / "new/site.toml").read_text()


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"../escape": "x"}, "no part of a backup"),
        ({"files/../../escape": "x"}, "no part of a backup"),
        ({"site.toml": None}, "has no site.toml"),
        ({"site.toml": "site = ["}, "room.zip: site.toml: is not valid TOML"),
        ({"site.toml": "site = 1"}, "room.zip: site.toml: site: must be"),
        ({DATABASE: "rubbish" * 100}, "room.zip: file is not a database"),
        ({f"files/{number}": "" for number in range(501)}, "limit of 500 files"),
    ],
)
def test_a_hostile_backup_is_refused_with_its_cause(room, changed, cause):
    backup = backed_up(room, **changed)
    before, result = files(room.folder), restore(room, backup)
    assert (result.exit_code, files(room.folder)) == (2, before) and cause in result.output


def test_a_backup_that_unpacks_to_too_much_is_refused(room, monkeypatch):
    with zipfile.ZipFile(backup := backed_up(room), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("files/large", bytes(2_000_000))
    monkeypatch.setattr("edge.store.backups.LIMIT_MB", 1)
    assert "unpacks to more than the limit of 1 MB" in restore(room, backup).output


def test_damage_anywhere_is_refused_or_harmless(room):
    backup = room.folder / "room.zip"
    assert room.run("backup", "--full", backup).exit_code == 0
    whole = backup.read_bytes()
    for at in range(0, len(whole), len(whole) // 25):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            backup.write_bytes(damaged)
            result, found = restore(room, backup), files(room.folder / "new")
            assert (result.exit_code, len(found)) in ((2, 0), (0, 5)), (at, result.output)
            shutil.rmtree(room.folder / "new", ignore_errors=True)


def test_a_state_folder_elsewhere_must_be_asked_for(room):
    site = room.config.read_text().replace('"state"', '"../far"')
    backup = backed_up(room, **{"site.toml": site})
    assert "give it as --state-dir" in restore(room, backup).output and not (room.folder / "far").exists()
    result = restore(room, backup, "--state-dir", "far")
    assert (room.folder / "far/password").exists(), result.output


def test_another_sites_file_is_not_replaced(room):
    backup = backed_up(room)
    room.config.write_text(room.config.read_text() + "# edited since")
    before, result = files(room.folder), room.run("restore", "--full", backup)
    assert (result.exit_code, files(room.folder)) == (2, before) and "another" in result.output
    assert "Only its database" in room.run("restore", backup).output
    assert room.config.read_bytes() == before["site.toml"]
    assert "is not a full backup" in room.run("backup", "--full", "site.toml").output


def fault(room):
    return read_config(room.config).second_place.fault(int(time.time()))


def use(room, folder, full="true"):
    room.config.write_text(room.config.read_text() + f'backup = {{ folder = "{folder}", full = {full} }}\n')


@pytest.mark.parametrize(("full", "suffix"), [("true", ".zip"), ("false", ".db.gz")])
def test_the_stick_keeps_this_rooms_last_backups_and_needs_no_permissions(
    room, stick, monkeypatch, full, suffix
):
    def refuse_on_stick(call):
        def refusing(path, *more, **options):
            assert not Path(path).is_relative_to(stick)
            call(path, *more, **options)

        return refusing

    for name in ("chmod", "chown"):
        monkeypatch.setattr(os, name, refuse_on_stick(getattr(os, name)))
    use(room, stick, full)
    others = {"holiday.zip", f"test-2-20200101T000000Z{suffix}"}
    for name in (*others, *(f"test-2020010{day}T000000Z{suffix}" for day in range(1, 9))):
        (stick / name).touch()
    _, newest = room.run("backup").stdout.split()
    assert others < set(files(stick)) and len(files(stick)) == len(others) + KEPT
    assert room.run("restore", newest).exit_code == 0 and fault(room) is None
    os.utime(room.folder / "state/second-backup", (time.time() - 4.5 * 86400,) * 2)
    assert "for 4 days" in fault(room)


@pytest.mark.parametrize("cause", ["plugged in", "no other disk is mounted", "No space left", "lacks a file"])
def test_trouble_with_the_stick_is_noted_and_the_card_has_its_backup(room, stick, monkeypatch, cause):
    def full_stick(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (bare := room.folder / "bare").mkdir()
    use(room, {"plugged in": stick / "gone", "no other disk is mounted": bare}.get(cause, stick))
    if cause == "No space left":
        monkeypatch.setattr(zipfile.ZipFile, "writestr", full_stick)
    if cause == "lacks a file":
        (room.folder / "data/prices.csv").unlink()
    result = room.run("backup")
    assert result.exit_code == 1 and cause in result.stderr and cause in fault(room)
    assert Path(result.stdout.strip()).parent == room.folder / "state/backups"
    assert (len(files(stick)), files(bare)) == (cause == "lacks a file", {})


def test_a_card_and_a_stick_that_both_fail_are_both_named(room, stick):
    use(room, stick / "gone")
    (room.folder / "state/backups").touch()
    result = room.run("backup")
    assert result.exit_code == 2 and "state/backups" in result.stderr and "plugged in" in result.stderr


def test_a_backup_that_lacks_a_named_file_is_restored_with_a_warning(room):
    backup = backed_up(room, **{"files/data%2Fprices.csv": None})
    result = restore(room, backup)
    assert result.exit_code == 0 and "The backup lacks data/prices.csv" in result.stderr


def test_the_service_has_a_notice_until_the_stick_is_back(shop, stick):
    shop.wire("web.port = 0")
    use(shop, stick / "usb")
    with Service("run", "--config", shop.config) as service:

        def has_notice():
            return "backup" in [notice["code"] for notice in service.get("state")["notices"]]

        shop.run("backup")
        assert eventually(has_notice, "the notice")
        assert "plugged in" in shop.run("doctor").output
        (stick / "usb").mkdir()
        shop.run("backup")
        assert eventually(lambda: not has_notice(), "the notice to go")
