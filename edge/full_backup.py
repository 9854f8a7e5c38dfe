"""A ZIP file with all that a new Pi needs: the database, the site's file, the files it names, and the logins.

A backup is not trusted. So no name in it is used as a path, and a restore writes only below the site's folder
and the state folder, where it replaces nothing but the database.
"""

import importlib.util
import json
import os
import shutil
import tempfile
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from edge import config
from edge.config import Config, named_files, resolved
from edge.config.sections import STATE_DIR
from edge.domain.errors import BadInput
from edge.domain.time import Instant
from edge.files import MB, read_bytes, read_text, read_toml, validated
from edge.outputs import FULL_BACKUP
from edge.store import backups
from edge.store.folder import locked
from edge.store.store import DATABASE

MOST_FILES, FILE_LIMIT_MB = 500, 100
_SITE, _PASSWORD, _LOGINS, _ACL = "site.toml", "password", "broker-logins", "broker-acl"
_KIOSK = Path("/etc/systemd/system/multi-user.target.wants/laundry-kiosk.service")


def back_up(site_file: Path, state_dir: Path, target: Path) -> list[str]:
    """A file that cannot be read is left out. Returns a warning for each of those."""
    backups.require_place_for_backup(target, state_dir, FULL_BACKUP)
    left_out = []
    with (
        backups.as_bad_input(target),
        backups.sound_copy(state_dir) as database,
        backups.replacing(target.resolve(), state_dir.resolve()) as draft,
        ZipFile(draft, "w", ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        archive.write(database, DATABASE)
        archive.writestr(_SITE, read_bytes(site_file, config.LIMIT_MB))
        for name, path in _other_files(site_file, state_dir).items():
            try:
                archive.writestr(name, read_bytes(path, FILE_LIMIT_MB))
            except BadInput as error:
                left_out.append(f"{target} lacks a file: {error}.")
        # deploy.sh reads this from the end of the file, before there is a Python to open it with.
        archive.comment = " ".join(["deploy.sh", *_deploy_options(archive)]).encode()
    return left_out


def is_full(backup: Path) -> bool:
    with backups.as_bad_input(backup):
        if not backup.is_file():  # What is read from a pipe would be lost to the restore.
            return False
        with backup.open("rb") as file:
            return file.read(4) == b"PK\3\4"


def restore_database(backup: Path, state_dir: Path, now: Instant, exact: bool) -> Path | None:
    """Returns the path that the replaced database is kept at."""
    with _unpacked(backup) as members, locked(state_dir):
        return backups.restore(state_dir, members[DATABASE], now, exact, name=backup)


@dataclass(frozen=True)
class Restored:
    site: Config
    written: list[Path]
    moved: dict[str, str]  # From a path in the backup's site file to the path that now stands there.
    lacking: list[str]  # The files that the site's file names, and that are neither in the backup nor here.
    replaced_database: Path | None


def restore(backup: Path, site_file: Path, state_dir: Path | None, now: Instant, exact: bool) -> Restored:
    """Checks everything before it writes anything. `state_dir` allows a state folder in an unusual place."""
    site_file = site_file.absolute().parent.resolve() / site_file.name
    with _unpacked(backup) as members:
        data, site = _read_site(members, site_file, backup)
        folder = _allowed_state_dir(site.site.state_dir, state_dir, site_file, backup)
        places = {_PASSWORD: folder / _PASSWORD} | {one: site_file.with_name(one) for one in (_LOGINS, _ACL)}
        moved: dict[str, str] = {}
        for text in (one for one in _names(data) if _member(one) in members):
            place = resolved(text, site_file).resolve()
            if not _is_below(place, site_file.parent) or _is_ours(place, site_file, folder):
                if _is_same(place, members[_member(text)]):
                    continue
                moved[text] = f"restored/{zlib.crc32(text.encode()):08x}-{place.name[-100:]}"
                place = site_file.parent / moved[text]
            places[_member(text)] = place
        if moved:
            _rename_in_site_file(members[_SITE], moved, backup)
        places[_SITE] = site_file  # Last, since the service can start as soon as it exists.
        new = _new_files({place: members[name] for name, place in places.items() if name in members})
        with locked(folder):
            aside = backups.restore(folder, members[DATABASE], now, exact, name=backup)
            site_file.parent.mkdir(parents=True, exist_ok=True)
            for place, source in new.items():
                _put(source, place, folder, site_file.parent)
    absent = [text for text in _names(data) if _member(text) not in members]
    lacking = [text for text in absent if not os.path.lexists(resolved(text, site_file))]
    return Restored(site, list(new), moved, lacking, aside)


def _other_files(site_file: Path, state_dir: Path) -> dict[str, Path]:
    own = {_PASSWORD: state_dir / _PASSWORD} | {name: site_file.with_name(name) for name in (_LOGINS, _ACL)}
    files = {name: path for name, path in own.items() if os.path.lexists(path)}
    # Only root can read the logins, so systemd hands the nightly backup a copy.
    if _LOGINS in files and (handed := os.environ.get("CREDENTIALS_DIRECTORY")):
        files[_LOGINS] = Path(handed, _LOGINS)
    names = _names(read_toml(site_file, config.LIMIT_MB))
    return files | {_member(text): resolved(text, site_file) for text in names}


def _deploy_options(archive: ZipFile) -> list[str]:
    installed = {
        "--kiosk": _KIOSK.is_symlink(),
        "--broker": _LOGINS in archive.namelist(),
        "--forecast": importlib.util.find_spec("sklearn"),
    }
    return [option for option, is_installed in installed.items() if is_installed]


def _names(data: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(table[key] for table, key in named_files(data)))


def _member(text: str) -> str:
    """The name in the archive of a file that the site's file calls `text`."""
    return f"files/{quote(text, safe='')}"


@contextmanager
def _unpacked(backup: Path) -> Iterator[dict[str, Path]]:
    """Each member by its name, in a temporary file."""
    with backups.as_bad_input(backup), tempfile.TemporaryDirectory() as scratch:
        members = {}
        if backup.stat().st_size > backups.LIMIT_MB * MB:
            raise BadInput(f"{backup}: is larger than the limit of {backups.LIMIT_MB} MB")
        try:
            _require_short_index(backup)
            with ZipFile(backup) as archive:
                _require_known_members(archive.infolist(), backup)
                for number, member in enumerate(archive.infolist()):
                    members[member.filename] = Path(scratch, str(number))
                    with archive.open(member) as packed, members[member.filename].open("wb") as plain:
                        shutil.copyfileobj(packed, plain)
        except (BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
            raise BadInput(f"{backup}: is damaged or cut short ({error!s:.100}); try an older one") from None
        yield members


def _require_short_index(backup: Path) -> None:
    """`ZipFile` keeps an object in memory for each entry of the index, however many there are."""
    with backup.open("rb") as file:
        if sum(chunk.count(b"PK\1\2") for chunk in iter(lambda: file.read(MB), b"")) > MOST_FILES:
            raise BadInput(f"{backup}: has more than the limit of {MOST_FILES} files")


def _require_known_members(members: list[ZipInfo], backup: Path) -> None:
    names = [member.filename for member in members]
    for member, name in zip(members, names, strict=True):
        is_named_file = name.startswith("files/") and name.count("/") == 1
        if not is_named_file and name not in (DATABASE, _SITE, _PASSWORD, _LOGINS, _ACL):
            raise BadInput(f"{backup}: holds {name!r:.60}, which is no part of a backup by this release")
        if names.count(name) > 1:
            raise BadInput(f"{backup}: holds {name!r:.60} twice")
        if member.flag_bits & 1 or member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise BadInput(f"{backup}: {name!r:.60} is encrypted, or packed in a way that no backup is")
    if missing := {DATABASE, _SITE} - set(names):
        raise BadInput(f"{backup}: is not a full backup, since it has no {min(missing)}")
    # No member is unpacked beyond the size that it states.
    if sum(member.file_size for member in members) > backups.LIMIT_MB * MB:
        raise BadInput(f"{backup}: unpacks to more than the limit of {backups.LIMIT_MB} MB")


def _read_site(members: dict[str, Path], site_file: Path, backup: Path) -> tuple[dict[str, Any], Config]:
    """The site's file as written, and its settings, checked against the unpacked copies of its files."""
    try:
        data, trial = (read_toml(members[_SITE], config.LIMIT_MB) for _ in range(2))
    except BadInput as error:
        raise BadInput(str(error).replace(str(members[_SITE]), f"{backup}: {_SITE}")) from None
    for table, key in named_files(trial):
        table[key] = str(members.get(_member(table[key]), table[key]))
    config.resolve_paths(trial, site_file)
    return data, validated(Config, trial, f"{backup}: {_SITE}")


def _allowed_state_dir(wanted: Path, given: Path | None, site_file: Path, backup: Path) -> Path:
    wanted = wanted.resolve()
    if given and given.resolve() != wanted:
        raise BadInput(f"{backup}: its site.state_dir is {str(wanted)!r:.200}, and not {given}")
    if given or wanted in (STATE_DIR.resolve(), site_file.parent) or _is_below(wanted, site_file.parent):
        return wanted
    raise BadInput(
        f"{backup}: its site.state_dir is {str(wanted)!r:.200}; to allow that, give it as --state-dir"
    )


def _is_below(path: Path, folder: Path) -> bool:
    """False for a hidden name too, so that a backup cannot plant a file such as .profile."""
    return folder in path.parents and not any(part.startswith(".") for part in path.relative_to(folder).parts)


def _is_ours(path: Path, site_file: Path, state_dir: Path) -> bool:
    """Whether the controller or deploy.sh gives that path a meaning of its own."""
    first = path.relative_to(site_file.parent).parts[0]
    taken = (site_file.name, _LOGINS, _ACL, "kiosk.env")
    if path.is_relative_to(state_dir):
        own = path == state_dir or path.relative_to(state_dir).parts[0].startswith(
            (DATABASE, _PASSWORD, "backups")
        )
        return own or first in taken
    return first in taken or path in state_dir.parents


def _is_same(path: Path, other: Path) -> bool:
    try:
        same_size = path.is_file() and path.stat().st_size == other.stat().st_size
        return same_size and path.read_bytes() == other.read_bytes()
    except OSError:
        return False


def _rename_in_site_file(file: Path, moved: dict[str, str], backup: Path) -> None:
    """Edits the text, so that comments stay, and then checks that only those paths have changed."""
    text, wanted = read_text(file, config.LIMIT_MB), read_toml(file, config.LIMIT_MB)
    for table, key in named_files(wanted):
        table[key] = moved.get(table[key], table[key])
    for old, new in moved.items():
        for quoted in (json.dumps(old, ensure_ascii=False), f"'{old}'"):
            text = text.replace(quoted, json.dumps(new, ensure_ascii=False))
    try:
        is_right = tomllib.loads(text) == wanted
    except ValueError:
        is_right = False
    if not is_right:
        raise BadInput(
            f"{backup}: its site's file names {min(moved)!r:.200} in a way that cannot be rewritten; "
            "unzip the backup, put that file in its place, and try again"
        )
    file.write_text(text, encoding="utf-8")


def _new_files(sources: dict[Path, Path]) -> dict[Path, Path]:
    new = {place: source for place, source in sources.items() if not _is_same(place, source)}
    for place in new:
        if in_the_way := [one for one in place.parents if one in sources or one.is_file()]:
            raise BadInput(f"{in_the_way[0]} is a file, so {place} cannot be made. Nothing is restored")
    if taken := [str(place) for place in new if os.path.lexists(place)]:
        raise BadInput(
            f"nothing is restored, since the backup has another {' and '.join(taken)}. "
            "Move away what it should replace, or leave out --full to restore only the database"
        )
    return new


def _put(source: Path, place: Path, state_dir: Path, site_dir: Path) -> None:
    """The service reads the site's folder through its group, and owns the state folder."""
    with backups.as_bad_input(place):
        made = [folder for folder in reversed(place.parents) if not folder.exists()]
        place.parent.mkdir(parents=True, exist_ok=True)
        with backups.replacing(place, state_dir) as draft:
            shutil.copyfile(source, draft)
            modes = dict.fromkeys(made, 0o750) | {
                draft: 0o600 if place.name in (_LOGINS, _PASSWORD) else 0o640
            }
            for path, mode in modes.items():
                path.chmod(mode)
                if os.getuid() == 0:
                    os.chown(path, -1, site_dir.stat().st_gid)
