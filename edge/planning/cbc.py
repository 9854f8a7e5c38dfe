"""Runs CBC as a child process with a hard deadline, since its own time limit is only a wish."""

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

_GRACE_S = 0.25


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
        """Starts from the variables' values, and leaves the answer in them.

        `deadline` is on the monotonic clock. `meanwhile` may use the wait, and is told how to see its end.
        """
        program = self.path or shutil.which("cbc") or pulp.PULP_CBC_CMD.pulp_cbc_path
        files = pulp.COIN_CMD(path=program, msg=False)
        try:
            with tempfile.TemporaryDirectory(prefix="laundry-") as folder:
                variables, *names, _ = lp.writeMPS(f"{folder}/plan.mps", rename=True)
                files.writesol(f"{folder}/start.sol", lp, variables, *names)
                seconds = max(deadline - time.monotonic(), 0.05)
                _run([str(Path(program).absolute()), *_arguments(seconds, nodes)], folder, seconds, meanwhile)
                _, values, *_, found = files.readsol_MPS(f"{folder}/plan.sol", lp, variables, *names)
        except OSError as error:
            cause = "it left no answer" if str(error.filename).endswith("plan.sol") else error.strerror
            raise SolverError(f"CBC at {program} cannot be run: {cause}") from None
        except (ValueError, IndexError):
            raise SolverError(f"CBC at {program} wrote an answer that cannot be read") from None
        lp.assignVarsVals(values)
        # PuLP's `status` says "Optimal" for a run that merely ran out of time, so ask the solution itself.
        answers = {pulp.LpSolutionOptimal: Answer.PROVEN, pulp.LpSolutionIntegerFeasible: Answer.FOUND}
        return answers.get(found, Answer.NONE)


def _arguments(seconds: float, nodes: int | None) -> list[str]:
    limits = ["-timeMode", "elapsed", "-seconds", f"{0.9 * seconds:.2f}"]
    if nodes is not None:
        limits += ["-maxNodes", str(nodes)]
    gaps = ["-ratioGap", "0", "-allowableGap", "1e-4"]
    return ["plan.mps", "-mipstart", "start.sol", *limits, *gaps, "-solve", "-solution", "plan.sol"]


def _run(
    command: list[str], folder: str, seconds: float, meanwhile: Callable[[Callable[[], bool]], None] | None
) -> None:
    deadline, quiet = time.monotonic() + seconds + _GRACE_S, subprocess.DEVNULL
    child = subprocess.Popen(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0)
    try:
        with contextlib.suppress(OSError):
            # Ends a runaway even if this process is killed first.
            resource.prlimit(child.pid, resource.RLIMIT_CPU, (math.ceil(seconds) + 2,) * 2)
        if meanwhile:
            meanwhile(lambda: child.poll() is not None)
        while child.poll() is None:
            if time.monotonic() > deadline:
                raise SolverError(f"CBC gave no answer in {seconds:.1f} s, and was stopped")
            time.sleep(0.002)
    finally:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
