"""Calls a function in a child process, so that it cannot block the service or grow its memory."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class ChildError(Exception):
    pass


def in_child(work: Callable[[], T], timeout_s: float) -> T:
    """`work` and its result are pickled."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps(work),
            capture_output=True,
            timeout=timeout_s,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise ChildError("its process hung, and was stopped") from None
    except OSError as error:
        raise ChildError(f"its process could not start: {error.strerror}") from None
    if child.returncode:
        last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildError(f"its process ended with status {child.returncode}: {last_line:.200}")
    result: T = pickle.loads(child.stdout)
    return result


if __name__ == "__main__":
    os.nice(19)
    pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
