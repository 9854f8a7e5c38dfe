import os
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

import pytest

from edge.config import Config
from edge.doctor import settings
from edge.doctor.redaction import Redactor
from edge.domain.access import Access
from edge.domain.job import Event
from edge.password import Password
from edge.store.store import DATABASE, Changes, Store
from edge.web.calendar_feed import _token
from edge.web.messages import Ntfy
from tests import surface
from tests.feeds.server import serve
from tests.service import Service, free_port

# Each of these keys holds a name, a path or an address. Add none that can hold a secret.
SHOWN = """
    action address area armed box ca_file cbc_path certificate column currency current_entities
    current_keys device door entity export_entity field holidays host id idle_states lan_url listen
    local_control machines name off_states path preset programs proxy running_states source start state
    state_dir time_left timezone token_url topic type unit url varied_field weekdays months folder
"""
NAMED_BY_THE_SITE = "programs machines batteries chargers heat_pumps chps boilers readings data"


@pytest.fixture
def bundle(shop, monkeypatch):
    """Runs the command, with these lines in systemd's journal, and returns what it wrote."""
    (tools := shop.folder / "bin").mkdir()
    (tools / "journalctl").write_text(f"#!/bin/sh\ncat {shop.folder}/log\n")
    (tools / "journalctl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")

    def run(*log):
        (shop.folder / "log").write_text("\n".join(log))
        result = shop.run("doctor", "--bundle")
        assert result.exit_code == 0, result.output
        path = Path(result.stdout.strip())
        assert path.parent == shop.folder
        return path.read_text()

    return run


def leaked(text, planted):
    return [one for one in planted if any(one[at : at + 8] in text for at in range(max(len(one) - 7, 1)))]


def test_a_word_planted_under_any_key_is_shown_only_if_the_key_is_listed_here(tmp_path):
    keys, shown = surface.keys(Config), set()
    leaves = keys - {key.rpartition(".")[0] for key in keys}
    for key in {key.rpartition(".device.")[2]: key for key in leaves}.values():  # Devices share their keys.
        *tables, last = key.split(".")
        path = [one for table in tables for one in (table, "a")[: 1 + (table in NAMED_BY_THE_SITE.split())]]
        (site := tmp_path / "site.toml").write_text(f'{".".join([*path, last])} = "opensesame"')
        found = settings.public_settings(site)
        if "opensesame" in found.lines[0]:
            shown.add(last)
        else:
            assert "opensesame" in found.secrets, key
    assert shown == set(SHOWN.split())


@pytest.mark.parametrize("fault", ["none", "a wrong value", "no TOML", "damaged database"])
def test_no_secret_of_the_file_or_the_database_gets_out(shop, bundle, monkeypatch, fault):
    monkeypatch.setattr("edge.doctor.devices.building", lambda *_: [])  # It would wait for the charger.
    words = "broker entsoe maps ntfytoken topic hook hookhost hatoken ocpp adr login query comment logins"
    # Plain words have no telling shape, so only knowing them can hide them.
    word = {name: (name[::-1] + "qz" + name + "zq") for name in words.split()}
    link, one_off = "flatlinkqwertyuiop", "ticketlinkasdfghjkl"
    (state := shop.folder / "state").mkdir()
    (password := Password(state)).set("caretakers password")
    (shop.folder / "broker-logins").write_text(f"test-ha:{word['logins']}\n")
    store = Store(state / DATABASE)
    memory = {"orders": {"flats": {"12": link}}, "queue": [{"owner": one_off}]}
    store.commit(Changes(memory=memory, events=[Event(1, "orders", detail=f"about {link}")]))
    store.close()
    with serve({}) as server:
        host = server.url.removeprefix("http://")
        url = f"http://me:{word['login']}@{host}/x?key={word['query']}"
        local, broker = f'url = "{server.url}"', f'host = "127.0.0.1", port = {free_port()}'
        listener = f'listen = "127.0.0.1", port = {free_port()}'
        entsoe = 'source = "entsoe", area = "SE3", eur_rate = 11'
        shop.wire(
            f"""web.port = 0
            # password = "{word["comment"]}"
            co2 = {{ source = "electricitymaps", area = "SE", token = "{word["maps"]}", {local} }}
            mqtt = {{ {broker}, username = "test", password = "{word["broker"]}" }}
            home_assistant = {{ {local}, token = "{word["hatoken"]}" }}
            openadr = {{ {local}, client_id = "c1", client_secret = "{word["adr"]}", program_id = "p1" }}
            messages.ntfy = "{server.url}/{word["topic"]}"
            messages.ntfy_token = "{word["ntfytoken"]}"
            messages.webhook = "http://{word["hookhost"]}.localhost/{word["hook"]}"
            chargers.car.max_kw = 11
            chargers.car.lines = ["L1", "L2", "L3"]
            chargers.car.device.ocpp = {{ {listener}, password = "{word["ocpp"] * 2}", fallback_a = 6 }}""",
            prices=f'{{ {entsoe}, token = "{word["entsoe"]}", url = "{url}" }}',
        )
        text = shop.config.read_text()
        if fault == "a wrong value":
            text = text.replace("ntfy_token", "ntfy_tokn").replace(
                "port = 0", "port = 0\nripple.pin = 'misplacedqz'"
            )
        elif fault == "no TOML":
            text = text.replace(f'{word["broker"]}"', word["broker"])
        shop.config.write_text(text)
        planted = [
            *word.values(),
            *password.hash.split("$")[1:],
            Access().code(link),
            _token(link),
            "04A1B2C3",
        ]
        planted += [Ntfy(word["topic"]).topic_url(link)[-20:], secrets.token_urlsafe(15) + "A1"]
        if fault == "damaged database":
            (state / DATABASE).write_bytes(b"rubbish" * 1000)
        else:
            planted += [link, one_off]
        log = [f"it failed with {one} in the line" for one in planted]
        text = bundle(*log, *(f"cut short at {one[:9]}" for one in word.values()), f"GET /my/{link}/book")
    assert leaked(text, [*planted, link, "misplacedqz"]) == []
    assert text.count("it failed with [hidden]") == len(planted)
    assert all(
        one in text for one in ("laundry-edge 0.", 'site.timezone = "Europe/Stockholm"', "max_kw = 11")
    )
    assert 'site.id = "test"' in text
    cause = {
        "none": "CBC solved a trial plan",
        "a wrong value": "did you mean ntfy_token?",
        "no TOML": "is not valid TOML",
        "damaged database": "file is not a database",
    }
    assert cause[fault] in text


@pytest.mark.parametrize(
    "line",
    [
        "site.toml: is not valid TOML: Illegal character (at line 3, column 9): 'pasword = \"oldsesame'",
        "site.toml: mqtt.port: must be a valid integer, not 'oldsesame",
        'site.toml: mqtt.port: must be a valid integer, not "it\'s oldsesame"',
        "cannot reach https://me:oldsesame@example.org/x",
        "cannot reach https://me:12/oldsesame@example.org/x",
        "cannot reach https://oldsesame.example.org.",
        "cannot reach http://127.0.0.1/api/webhook/oldsesame",
        "cannot reach me:oldsesame@example.org",
        "Cannot answer GET /link/oldsesame",
        "Illegal header value b'oldsesame'",
        "Authorization: Bearer oldsesame",
        "securityToken=oldsesame",
    ],
)
def test_a_secret_that_the_file_no_longer_has_is_found_by_its_place(line):
    assert "oldsesame" not in Redactor([], []).clean(line)


@pytest.mark.parametrize(
    "line",
    [
        '2026-01-15T09:00:00+01:00 laundry[123456]:   File "/opt/edge/app.py", line 12, in _run_once',
        "The site's file and the box's are ready at http://127.0.0.1:8080",
        "driver: must be 'pulse', and ConnectionRefusedError came from https://ha.local:8123",
    ],
)
def test_what_a_technician_needs_stays(line):
    assert Redactor(["sesame"], ["pulse", "https://ha.local:8123"]).clean(line) == line


@pytest.mark.parametrize("secret", ["abc", "p@ss wörd/1", "back\\slash'es"])
def test_a_known_secret_is_found_however_it_is_escaped(secret):
    for form in (secret, quote(secret, safe=""), repr(secret)[1:-1]):
        assert Redactor([secret], []).without_known(f"a {form} b") == "a [hidden] b"


@pytest.mark.parametrize(
    "line",
    [
        "mqtt.password = 73519",
        "mqtt.pin = 73519",
        "mqtt.password.name = '73519'",
        "chargers.a.device.home_assistant.setpoint.data = { code = 73519, name = '73519' }",
        "prices.url = 'https://me:73519/x@example.org'",
        "mqtt.host = 'me:73519@example.org'",
        "mqtt.Key73519 = true",
        "[programs]\nquick = { minutes = 15, kwh = 0.5 }\npassword = '73519'",
        "machines.token = '73519'",
    ],
)
def test_a_secret_in_an_odd_place_is_hidden(tmp_path, line):
    (site := tmp_path / "site.toml").write_text(line)
    assert "73519" not in "".join(settings.public_settings(site).lines)


def test_with_no_file_to_learn_the_secrets_from_the_log_is_left_out(bundle):
    text = bundle("opensesame")
    assert "opensesame" not in text and "site.toml: cannot be read" in text and "Python 3" in text


def test_it_has_the_running_services_notices_and_events(shop, bundle):
    shop.wire(f"web.port = {free_port()}", prices='{ source = "file", path = "gone.csv" }')
    with Service("run", "--config", shop.config) as service:
        service.request("washer", "quick", (datetime.now(UTC) + timedelta(hours=5)).isoformat())
        text = bundle("all is well")
    assert all(one in text for one in ("\nfeed: ", "waiting washer 1", "all is well")), text


def test_the_remarks_of_the_example_file_hide_none_of_its_settings():
    found = settings.public_settings(Path(__file__).parents[2] / "config/site.toml")
    assert list(map(Redactor(found.secrets, found.public).without_known, found.lines)) == found.lines
    assert "[hidden]" not in "".join(found.lines)
