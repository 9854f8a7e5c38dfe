import re
import subprocess
import sys
from pathlib import Path

from tests.service import PATIENCE_S, demo

ROOT = Path(__file__).parents[2]

# Notes the file of every module that runs.
WITNESS = """
import sys

def note(event, arguments):
    if event == "exec" and hasattr(arguments[0], "co_filename"):
        print(arguments[0].co_filename, file=seen)

seen = open(__file__ + ".seen", "a", buffering=1)
sys.addaudithook(note)
"""


def python(*arguments):
    subprocess.run([sys.executable, "-m", *arguments], check=True, timeout=PATIENCE_S)


def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path, prices):
    installed = tmp_path / "installed"
    python("build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    [wheel] = tmp_path.glob("*.whl")
    python("pip", "install", "--no-index", "--no-deps", "--no-compile", "--target", installed, wheel)
    (installed / "sitecustomize.py").write_text(WITNESS)

    options = {"program": installed / "bin/laundry", "cwd": tmp_path, "env": {"PYTHONPATH": str(installed)}}
    with demo("--prices", prices, **options) as service:
        assert service.request("washer-1", "eco", "2026-01-15T12:00:00+01:00")["planned_start"]
        page = service.http.get("/").raise_for_status().text
        assets = re.findall(r'"(/static/[^"]+)"', page)
        assert assets and all(service.http.get(asset).status_code == 200 for asset in assets)

    seen = [Path(line) for line in (installed / "sitecustomize.py.seen").read_text().splitlines()]
    for package in ("edge", "firmware_bridge"):
        assert installed / package / "__init__.py" in seen
        assert not any(path.is_relative_to(ROOT / package) for path in seen)
        assert (installed / package / "py.typed").exists()
