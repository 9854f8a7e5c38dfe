"""The code of release 0.1.0, from the repository's history."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

COMMIT = "94b4e91"


def extract(folder):
    try:
        command = ["git", "-C", Path(__file__).parents[2], "archive", COMMIT]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


def python(checkout, *arguments):
    """What a Python that has only that release's code prints."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    result = subprocess.run(
        [sys.executable, *arguments], cwd=checkout, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout
