"""Settings of the Python process itself, for a small computer with a button to serve."""

import ctypes
import gc
import hashlib
import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def is_supervised() -> bool:
    """Whether it runs as a systemd unit, which restarts it when it fails."""
    return bool(os.environ.get("RUNTIME_DIRECTORY"))


def folder() -> Path:
    """A private folder in RAM that outlasts this process: the unit's, or else one for this user."""
    if is_supervised():
        return Path(os.environ["RUNTIME_DIRECTORY"].partition(":")[0])
    path = Path("/dev/shm" if Path("/dev/shm").is_dir() else tempfile.gettempdir(), f"laundry-{os.getuid()}")
    with suppress(OSError):
        path.mkdir(mode=0o700, exist_ok=True)
        if not path.is_symlink() and path.stat().st_uid == os.getuid():
            return path
    return Path(tempfile.mkdtemp(prefix="laundry-"))


def name_for(path: Path) -> str:
    """A part of a file's name that stands for that path, since several rooms may share one folder."""
    return hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:16]


def prepare() -> None:
    """Before any thread is started."""
    # A button waits this long for a thread that is planning or drawing a page, at each step of its way.
    sys.setswitchinterval(0.0005)
    # Or httpx would load its command line and its async side. It expects that either may be missing.
    for unused in ("httpx._main", "anyio"):
        sys.modules.setdefault(unused, None)  # type: ignore[arg-type]
    with suppress(AttributeError):  # By default glibc keeps a heap for each thread.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
        # Fixed, or it rises with the first large array, and the heap never shrinks again.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 128 * 1024)


def drop_loading_caches() -> None:
    """Once the modules and the site's file are loaded. Python fills each cache again as it needs."""
    sys.path_importer_cache.clear()  # The names of all files in each folder that a module came from.
    re.purge()
    gc.collect()


def settle() -> None:
    """Once all is loaded. The collector then skips those objects, and so holds up a button only briefly."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(700)


def give_back_memory() -> None:
    """What a plan took and has let go of, glibc otherwise keeps."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
