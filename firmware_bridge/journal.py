"""A small file in RAM that outlasts the process but not the boot. So does a relay's level on a Pi's pin."""

import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)


class Journal:
    """One JSON object, replaced whole on each write. What an earlier boot wrote is never read."""

    def __init__(self, path: Path, boot_id: str) -> None:
        self._path, self._boot_id = path, boot_id
        self.fault: str | None = None

    def read(self) -> dict[str, Any]:
        """Empty if this boot has written nothing that can be read."""
        try:
            written = json.loads(self._path.read_bytes())
            return dict(written["content"]) if written["boot"] == self._boot_id else {}
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, LookupError, TypeError) as error:
            log.warning("The journal %s is ignored, since it cannot be read: %r", self._path, error)
            return {}

    def write(self, content: dict[str, Any]) -> bool:
        """Whether it was written. If not, the old content is removed, so that nobody believes it."""
        draft = self._path.with_suffix(".new")
        try:
            # It holds the residents' private links, so only its owner may read it.
            with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(json.dumps({"boot": self._boot_id, "content": content}))
            draft.replace(self._path)
        except OSError as error:
            self.fault = f"The journal {self._path} cannot be written: {error.strerror}."
            self.remove()
            return False
        self.fault = None
        return True

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
