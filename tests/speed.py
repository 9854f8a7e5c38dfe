"""A pytest plugin that spares the tests work which none of them checks."""

import gc
import os
import tempfile
from contextlib import suppress

import pytest

RAM_DISK = "/dev/shm"
LEAST_FREE_BYTES = 2e9


def pytest_configure():
    # The arrays are small, and idle threads would spin on the other worker's core.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Temporary files go in RAM, since each commit waits for the disk. A container's RAM disk is often unfit.
    with suppress(OSError):
        disk = os.statvfs(RAM_DISK)
        has_room = disk.f_bavail * disk.f_frsize > LEAST_FREE_BYTES
        if has_room and os.access(RAM_DISK, os.W_OK) and not disk.f_flag & getattr(os, "ST_NOEXEC", 0):
            os.environ.setdefault("TMPDIR", RAM_DISK)
            tempfile.tempdir = None  # It has remembered the former folder.


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests stay until the end, so the garbage collector need never look through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_runtest_setup():
    """Collects garbage seldom. Set for each test, since the product sets its own threshold."""
    gc.set_threshold(20_000)
