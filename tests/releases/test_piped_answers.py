"""Answers that a script piped to `laundry init` of release 0.1.0 still describe the same room."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from tests.releases import first_release

ROOM = "6-23|2|1|hold-to-start|running"
PLAIN = f"{ROOM}|none|none"
SCRIPTS = [
    "|" * 15,
    f"Elm|Europe/Stockholm|SEK|sv|11|SE4|goteborg-over-63a|{ROOM}|tasmota|a|b|none|p1||43|hub:1884|elm|secret",
    f"Elm|Europe/Stockholm|SEK||none|1.2|none|0.6|12|{ROOM}|none|shelly-3em|em|69|hub|none",
    f"Elm|Europe/Oslo|NOK|en|none|NO1|11.5|elvia|{PLAIN}",
    f"Elm|Europe/Oslo|NOK|en|none|NO2|11.5|none|0.4|25|{PLAIN}",
    f"Elm|Europe/Copenhagen|DKK|en|none|DK2|0.3|25|{PLAIN}",
    f"Elm|Europe/Helsinki|EUR|sv|none|FI|none|0.05|24|{PLAIN}",
    f"Elm|Europe/Berlin|EUR|en|none|AT|mazidi-power|{PLAIN}",
    f"Elm|Europe/Brussels|EUR|en|none|BE|flanders|{PLAIN}",
    f"Elm|Europe/Rome|EUR|en|none|IT-South|none|0.1||{PLAIN}",
    f"Elm|Europe/Sofia|BGN|en|none|BG|1.96|0.1|20|{PLAIN}",
    f"Elm|UTC|SEK|en|none||none|0.3|25|{PLAIN}",
]
RUN_EACH = """
import json, pathlib, sys
from click.testing import CliRunner
from edge.cli.commands import laundry

texts = {}
for number, script in enumerate(sys.argv[1:]):
    CliRunner().invoke(laundry, ["init", f"--config={number}.toml"], input=script.replace("|", "\\n") + "\\n")
    texts[script] = pathlib.Path(f"{number}.toml").read_text()
print(json.dumps(texts))
"""


@pytest.fixture(scope="module")
def written_then(tmp_path_factory):
    first = first_release.extract(tmp_path_factory.mktemp("first"))
    return json.loads(first_release.python(first, "-c", RUN_EACH, *SCRIPTS))


@pytest.mark.parametrize("script", SCRIPTS)
def test_each_answer_lands_on_its_own_question(written_then, script, tmp_path):
    path = tmp_path / "site.toml"
    result = CliRunner().invoke(laundry, ["init", f"--config={path}"], input=script.replace("|", "\n") + "\n")
    assert result.exit_code == 0, result.output
    then, now = tomllib.loads(written_then[script]), tomllib.loads(path.read_text())
    for table in ("site", "rules", "machines", "meter", "mqtt"):
        assert now.get(table) == then.get(table)
    for key in ("area", "price"):
        assert now["prices"].get(key) == then["prices"].get(key)
    if "Copenhagen" in script:  # A later question adds the national grid fee.
        then["tariff"]["energy_fee"] = pytest.approx(0.3 + 0.115)
    assert {key: now["tariff"][key] for key in then["tariff"]} == then["tariff"]
