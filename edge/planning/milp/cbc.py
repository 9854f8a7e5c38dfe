"""Runs CBC as a child process with a hard deadline, since CBC may overrun its own time limit."""

import contextlib
import math
import os
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import pulp

_GRACE_S = 0.15
_LEAST_BUSY = 0.1
_TOO_SHORT_TO_JUDGE_S = 0.5


class SolverError(Exception):
    """CBC is missing, cannot run, hung, or wrote nonsense."""


class Answer(Enum):
    NONE = "no solution"
    FOUND = "a solution"
    PROVEN = "the best solution"


@dataclass(frozen=True)
class Cbc:
    """With no path: the system's CBC, or else the one that PuLP carries."""

    path: str | None = None

    def solve(
        self,
        lp: Any,
        deadline: float,
        nodes: int | None = None,
        meanwhile: Callable[[Callable[[], bool]], None] | None = None,
    ) -> Answer:
        """Starts from the variables' values, if they have any, and leaves the answer in them.

        `deadline` is on the monotonic clock. `meanwhile` is called while CBC runs, with a function that tells
        whether CBC has ended.
        """
        program = self.path or shutil.which("cbc") or pulp.PULP_CBC_CMD.pulp_cbc_path
        files = pulp.COIN_CMD(path=program, msg=False)
        try:
            with tempfile.TemporaryDirectory(prefix="laundry-") as folder:
                variables, *names, _ = lp.writeMPS(f"{folder}/plan.mps", rename=True)
                if warm := any(variable.varValue for variable in variables):
                    files.writesol(f"{folder}/start.sol", lp, variables, *names)
                # CBC now and then dies with no answer. The second try omits the warm start.
                for with_start in (True, False) if warm else (False,):
                    seconds = max(deadline - time.monotonic(), 0.05)
                    command = [str(Path(program).absolute()), *_arguments(with_start, seconds, nodes)]
                    if not _run(command, folder, seconds, meanwhile):
                        return Answer.NONE
                    if Path(folder, "plan.sol").exists():
                        break
                _, values, *_, found = files.readsol_MPS(f"{folder}/plan.sol", lp, variables, *names)
        except OSError as error:
            cause = "it left no answer" if str(error.filename).endswith("plan.sol") else error.strerror
            raise SolverError(f"CBC at {program} cannot be run: {cause}") from None
        except (ValueError, IndexError):
            raise SolverError(f"CBC at {program} wrote an answer that cannot be read") from None
        lp.assignVarsVals(values)
        # PuLP's `status` says "Optimal" for a run that merely ran out of time, so ask the solution itself.
        if found == pulp.LpSolutionOptimal:
            return Answer.PROVEN
        # With no integer variable, a stopped run leaves the simplex's last step, which may break any rule.
        return Answer.FOUND if found == pulp.LpSolutionIntegerFeasible and lp.isMIP() else Answer.NONE


def _arguments(warm: bool, seconds: float, nodes: int | None) -> list[str]:
    limits = ["-timeMode", "elapsed", "-seconds", f"{0.85 * seconds:.2f}"]
    if nodes is not None:
        limits += ["-maxNodes", str(nodes)]
    gaps = ["-ratioGap", "0", "-allowableGap", "1e-4"]
    start = ["-mipstart", "start.sol"] if warm else []
    return ["plan.mps", *start, *limits, *gaps, "-solve", "-solution", "plan.sol"]


def _run(
    command: list[str], folder: str, seconds: float, meanwhile: Callable[[Callable[[], bool]], None] | None
) -> bool:
    """Returns whether CBC ended before the deadline. One that overran without using the CPU has hung."""
    deadline, quiet, used_s = time.monotonic() + seconds + _GRACE_S, subprocess.DEVNULL, _children_cpu_s()
    child = subprocess.Popen(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0)
    try:
        with contextlib.suppress(OSError):
            # Ends a runaway even if this process is killed first.
            resource.prlimit(child.pid, resource.RLIMIT_CPU, (math.ceil(seconds) + 2,) * 2)
        if meanwhile:
            meanwhile(lambda: child.poll() is not None)
        while child.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
    finally:
        if overran := child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
    if overran and seconds >= _TOO_SHORT_TO_JUDGE_S and _children_cpu_s() - used_s < _LEAST_BUSY * seconds:
        raise SolverError(f"CBC gave no answer in {seconds:.1f} s, and was stopped")
    return not overran


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
