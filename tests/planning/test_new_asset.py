"""An asset, or a way to reach a device, is one new file and one line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT, NEW = Path(__file__).parents[2], Path(__file__).parent / "new_asset"


def add(module, package):
    shutil.copy(NEW / f"{module}.py", package)
    registry = package / "registry.py"
    registry.write_text(registry.read_text().replace("_MODULES = (", f'_MODULES = ("{module}",'))


def test_a_new_asset_is_planned_reported_replayed_and_steered_through_a_new_driver(tmp_path):
    for package in ("edge", "firmware_bridge"):
        shutil.copytree(ROOT / package, tmp_path / package)
    add("pool_pump", tmp_path / "edge/planning/assets")
    add("bench_supply", tmp_path / "firmware_bridge/devices")
    done = subprocess.run(
        [sys.executable, NEW / "use_them.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    expected = {"reported": [0, 2, 1], "replayed": [0, 2, 1], "live": [0, 2, 0], "in_worker": [2]}
    assert json.loads(done.stdout) == {key: pytest.approx(kw, abs=1e-3) for key, kw in expected.items()}
