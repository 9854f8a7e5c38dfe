"""The phones' certificate: whether it can be used, by the service too, and for how much longer."""

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from edge.doctor.finding import Finding
from edge.domain.errors import BadInput
from edge.domain.plural import counted
from edge.domain.time import DAY, Instant
from edge.web.certificate import Certificate

_WARN_DAYS = 14
_RENEW = "Put a valid certificate and its key in place. The service takes them up by itself."
MOVE = (
    "Copy it into /etc/laundry with `sudo install -m 640 -g laundry`, and name the copy in the site's file."
)
# The service's sandbox hides these folders.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def certificate(files: Certificate, lan_url: str, state_dir: Path, now: Instant) -> Iterator[Finding]:
    try:
        days = (files.expiry(urlsplit(lan_url).hostname or "") - now) // DAY
    except BadInput as error:
        yield Finding("https", "failed", str(error), _RENEW)
        return
    if days < _WARN_DAYS:
        left = counted(max(days, 0), "whole day")
        yield Finding("https", "warning", f"The certificate has only {left} left.", _RENEW)
    else:
        yield Finding("https", "ok", f"The certificate fits {lan_url}, and has {days} days left.")
    for path in dict.fromkeys((files.chain.resolve(), files.key.resolve())):
        if state_dir.is_dir() and is_out_of_reach(path, state_dir):
            yield Finding("https", "warning", f"The service may not be able to read {path}.", MOVE)


def is_out_of_reach(path: Path, state_dir: Path) -> bool:
    """The doctor runs as root. The service runs as the user and group that own its state folder."""
    service = state_dir.stat()

    def allows(part: Path, right: int) -> bool:
        facts = part.stat()
        shift = 6 if facts.st_uid == service.st_uid else 3 if facts.st_gid == service.st_gid else 0
        return bool(facts.st_mode >> shift & right)

    if any(path.is_relative_to(one) and not state_dir.is_relative_to(one) for one in _HIDDEN):
        return True
    return not (allows(path, os.R_OK) and all(allows(folder, os.X_OK) for folder in path.parents))
