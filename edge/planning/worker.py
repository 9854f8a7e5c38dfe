"""Makes plans in a child process, so that a long search takes nothing from the loop or the screen."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence

from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.problem import Placements, Plan, Problem
from edge.planning.solve import Effort

_START_UP_S = 30.0


class WorkerError(Exception):
    pass


class Worker:
    """One plan at a time. `close` may come from another thread."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def __call__(
        self, problem: Problem, preferences: Preferences, effort: Effort, hints: Sequence[Placements]
    ) -> Plan:
        pipe = subprocess.PIPE
        command = [sys.executable, "-P", "-m", __name__]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, process_group=0) as child:
            self._child = child
            try:
                request = pickle.dumps((problem, preferences, effort, hints))
                answer, errors = child.communicate(request, timeout=2 * effort.seconds + _START_UP_S)
            except subprocess.TimeoutExpired:
                self.close()
                raise WorkerError("the planner's process hung, and was stopped") from None
        if child.returncode:
            last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise WorkerError(f"the planner's process ended with status {child.returncode}: {last_line}")
        plan: Plan = pickle.loads(answer)
        return plan

    def close(self) -> None:
        if child := self._child:
            child.terminate()
            try:
                child.wait(2)
            except subprocess.TimeoutExpired:
                child.kill()


def _serve() -> None:
    # Exit through an exception, so that the cleanup stops CBC and removes its files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("asked to stop"))
    os.nice(10)
    pickle.dump(make_plan(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
