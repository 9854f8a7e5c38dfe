"""A real `laundry` process, and what the kernel counts of one."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def service(*arguments: str) -> Iterator[tuple[int, str]]:
    """Yields its process id and its URL, once it is ready."""
    command = [sys.executable, "-c", "from edge.cli import main; main()", *arguments]
    with TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as errors:
        process = subprocess.Popen(command, stderr=errors, env=os.environ | {"no_proxy": "*"})
        try:
            while not (ready := re.search(r"is ready at (\S+)\n", log.read_text())):
                if process.poll() is not None:
                    raise RuntimeError(f"the service did not start: {log.read_text()}")
                time.sleep(0.01)
            yield process.pid, ready[1]
        finally:
            process.terminate()
            process.wait()


def counter(file: str, key: str, pid: int | str = "self") -> int:
    [line] = [
        line for line in Path(f"/proc/{pid}/{file}").read_text().splitlines() if line.startswith(f"{key}:")
    ]
    return int(line.split()[1])


def resident_mb(pid: int | str = "self", key: str = "VmRSS") -> float:
    return counter("status", key, pid) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    """The process's CPU time, including that of its children that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
