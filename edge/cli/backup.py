"""`laundry backup` and `laundry restore`."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge.cli import options
from edge.cli.options import FILE, installed_config, printable, require_database, warn
from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.config import Config


@click.command()
@click.argument("file", type=FILE, required=False)
@options.config_option
@options.state_dir_option
@click.option(
    "--full", is_flag=True, help="Add all that a new Pi needs, secrets too. FILE is then a ZIP file."
)
def backup(file: Path | None, config: Path | None, state_dir: Path | None, full: bool) -> None:
    """Copy the database, also while the service runs.

    With no FILE, it goes to the state folder's backups, and to the site's backup.folder if it has one.
    """
    from edge.store.backups import back_up

    if full and (state_dir or not file):
        raise click.UsageError("--full needs a FILE, like room.zip, and takes --config but not --state-dir.")
    now = int(time.time())
    try:
        folder, site = options.folder_and_site(config, state_dir)
    except BadInput:
        # The service runs on after a bad edit of its file, so the nightly backup must too.
        if not file and (named_by_systemd := os.environ.get("STATE_DIRECTORY")):
            click.echo(back_up(Path(named_by_systemd), now))
        raise
    require_database(folder, "back up")
    if file and full:
        from edge import full_backup

        left_out = full_backup.back_up(config or installed_config(), folder, file)
        click.echo(file)
        for sentence in left_out:
            warn(sentence)
        raise SystemExit(1 if left_out else 0)
    has_failed = False
    try:
        click.echo(back_up(folder, now, file))
    finally:  # The second place matters most when the card is full.
        if site and not file and (fault := _back_up_to_second_place(site, config or installed_config(), now)):
            click.echo(printable(f"Error: {fault}"), err=True)
            has_failed = True
    raise SystemExit(1 if has_failed else 0)


def _back_up_to_second_place(site: "Config", site_file: Path, now: int) -> str | None:
    """Returns what went wrong, since raising it would hide an error from the card's own backup."""
    from edge import full_backup
    from edge.store.backups import back_up

    settings, place = site.backup, site.second_place
    if not (settings and place):
        return None
    folder = site.site.state_dir

    def write(path: Path) -> list[str]:
        if settings.full:
            return full_backup.back_up(site_file, folder, path)
        back_up(folder, now, path)
        return []

    try:
        suffix = ".zip" if settings.full else ".db.gz"
        click.echo(place.back_up(site.site.id, suffix, now, write))
    except BadInput as error:
        return str(error)
    return None


@click.command()
@click.argument("file", type=FILE)
@options.config_option
@options.state_dir_option
@click.option(
    "--exact", is_flag=True, help="Keep its waiting jobs. Only if nothing has run since the backup."
)
@click.option("--full", is_flag=True, help="Also put back the site's file and all else in a full backup.")
def restore(file: Path, config: Path | None, state_dir: Path | None, exact: bool, full: bool) -> None:
    """Put a backup in place of the database. Stop the service first."""
    from edge import full_backup
    from edge.store import backups
    from edge.store.folder import locked

    now = int(time.time())
    if full:
        aside = _restore_all(file, config or options.INSTALLED_CONFIG, state_dir, now, exact)
    elif full_backup.is_full(file):
        if not (config or state_dir or os.path.lexists(options.INSTALLED_CONFIG)):
            raise BadInput(
                f"{options.INSTALLED_CONFIG} cannot be found; use sudo, or add --full to restore it too"
            )
        aside = full_backup.restore_database(file, options.folder_and_site(config, state_dir)[0], now, exact)
        click.echo("Only its database is used. --full would put back its other files too.")
    else:
        with locked(folder := options.folder_and_site(config, state_dir)[0]):
            aside = backups.restore(folder, file, now, exact)
    click.echo(f"Restored {file}." + ("" if exact else " The loads that were waiting in it are cancelled."))
    if aside:
        click.echo(f"The database that it replaced is kept as {aside}.")


def _restore_all(file: Path, site_file: Path, state_dir: Path | None, now: int, exact: bool) -> Path | None:
    from edge import full_backup

    if file.exists() and not full_backup.is_full(file):
        raise BadInput(f"{file}: is not a full backup, which is a ZIP file; for a database, leave out --full")
    restored = full_backup.restore(file, site_file, state_dir, now, exact)
    for path in restored.written:
        click.echo(printable(f"Wrote {path}"))
    for old, new in restored.moved.items():
        warn(f"{old} was not written. The site's file now names the copy {new}. Keep that one up to date.")
    for name in restored.lacking:
        warn(f"The backup lacks {name}, which the site's file names. Put that file in its place.")
    if url := restored.site.web.lan_url:
        click.echo(f"The printed cards and links lead to {url}. Give this Pi that address.")
    return restored.replaced_database
