"""Helpers for the commands that use pins and relay boards directly, not through the service."""

import logging
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.config import Config
    from firmware_bridge.box import Wiring


def wired_to(box: str | None, site: "Config", path: Path) -> dict[str, "Wiring"]:
    """The machines of that remote box, or with None those of the controller's own Pi."""
    from firmware_bridge.connections.remote import box_names

    names = box_names(site.wirings)
    if box is not None and box not in names:
        raise BadInput(
            f"{path}: no machine has wiring.box = {box!r:.60} (boxes: {', '.join(names) or 'none'})"
        )
    return {machine: wiring for machine, wiring in site.wirings.items() if wiring.box == box}


def prepare_devices() -> None:
    """Call it once the site's file is read, since it may change the working directory."""
    # The command reports each fault itself, so the log would say it twice.
    logging.getLogger("firmware_bridge").addHandler(logging.NullHandler())
    if not os.access(".", os.W_OK):  # lgpio creates a pipe in the working directory.
        os.chdir(click.get_current_context().with_resource(tempfile.TemporaryDirectory()))
