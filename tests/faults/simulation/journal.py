"""The real journal, on a disk of its own."""

import resource
from contextlib import contextmanager

from firmware_bridge.journal import Journal


class RamJournal(Journal):
    """A full disk, which is a limit on the whole process here, does not reach it."""

    def __init__(self, path, boot_id, before_write=lambda: None):
        super().__init__(path, boot_id)
        self._before_write = before_write

    def write(self, content):
        self._before_write()
        with largest_file(resource.getrlimit(resource.RLIMIT_FSIZE)[1]):
            return super().write(content)


@contextmanager
def largest_file(size):
    """The kernel refuses each write of this process beyond that size, root's too."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
