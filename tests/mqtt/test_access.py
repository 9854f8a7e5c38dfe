"""Passwords, TLS and the manual's ACL file, on a real Mosquitto."""

import re
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import SecretStr, ValidationError

from edge.mqtt.gateway import Gateway
from firmware_bridge.broker import Broker, Link
from tests.broker import Mosquitto
from tests.certificates import certificate
from tests.rig import Rig, site
from tests.service import eventually

MANUAL = (Path(__file__).parents[2] / "docs" / "mqtt.md").read_text()


def passwords(folder, *users):
    (path := folder / "passwords").write_text("".join(f"{user}:sesam öppna\n" for user in users))
    subprocess.run(["mosquitto_passwd", "-U", path], check=True)
    return f"password_file {path}"


def login(user):
    return {"username": user, "password": SecretStr("sesam öppna")}


def refusal(mosquitto, cause, **settings):
    with closing(Link(mosquitto.broker.model_copy(update=settings))) as link:
        link.open()
        eventually(lambda: cause in link.fault, cause)
        assert not link.connected
        return link.fault


def test_only_the_right_password_connects(tmp_path):
    with Mosquitto(tmp_path, passwords(tmp_path, "elm")) as mosquitto:
        assert mosquitto.link(**login("elm")).fault is None
        refusal(mosquitto, "refuses the login")
        assert "guess" not in refusal(mosquitto, "mqtt.password", username="elm", password=SecretStr("guess"))


def test_tls_checks_the_certificate_and_its_name(tmp_path):
    (crt, key), (other, _) = certificate(tmp_path, "broker"), certificate(tmp_path, "other")
    with Mosquitto(tmp_path, f"certfile {crt}\nkeyfile {key}\n{passwords(tmp_path, 'elm')}") as mosquitto:
        spy = mosquitto.spy(tls=True, ca_file=crt, **login("elm"))
        spy.send("a", 1)
        assert spy.wait("a") == 1
        refusal(mosquitto, "certificate verify failed", tls=True, ca_file=other)
        refusal(mosquitto, "certificate verify failed", tls=True)
        refusal(mosquitto, "mismatch", tls=True, ca_file=crt, host="localhost")
        refusal(mosquitto, "closed the connection")


@pytest.mark.parametrize("host", ["a..b", ".a", "a" * 64])
def test_a_host_that_is_no_name_is_refused(host):
    with pytest.raises(ValidationError, match="not a host name"):
        Broker(host=host)


def test_a_late_will_does_not_leave_a_live_room_offline(mosquitto):
    spy = mosquitto.spy()
    old = mosquitto.link("here")
    mosquitto.link("here")
    eventually(lambda: spy.heard("here") == [True, True], "both")
    old._client.reconnect_delay_set(600, 600)
    old._client.socket().shutdown(socket.SHUT_RDWR)
    eventually(lambda: spy.heard("here")[2:] == [False, True], "the will and its denial")


@pytest.fixture
def shared_broker(tmp_path):
    acl = re.search(r"```\n(# /etc/mosquitto/acl\n.*?)```", MANUAL, re.DOTALL)[1]
    (tmp_path / "acl").write_text(f"{acl}\nuser witness\ntopic readwrite #\n")
    users = passwords(tmp_path, "witness", *re.findall(r"^user (\S+)", acl, re.MULTILINE))
    with Mosquitto(tmp_path, f"{users}\nacl_file {tmp_path / 'acl'}") as mosquitto:
        yield mosquitto


START, BOX = "laundry/elm/machines/washer-1/start", "laundry/elm/boxes/attic/status"
PLUG, METER = "cmnd/elm-dryer/POWER", "elm-meter/rpc"
TOPICS = [
    *(f"laundry/{name}/{topic}" for name in ("elm", "oak") for topic in ("request", "limit", "reply")),
    *(START, BOX, PLUG, METER, "laundry/elm/boxes/cellar/status"),
    "homeassistant/device/laundry_elm/room/config",
]
ELM = {topic for topic in TOPICS if "elm" in topic}


@pytest.mark.parametrize(
    ("user", "writes", "reads"),
    [
        ("elm", ELM, ELM - {PLUG}),
        ("oak", set(TOPICS) - ELM, set(TOPICS) - ELM),
        ("elm-attic", {BOX}, {BOX}),
        ("elm-dryer", set(), {PLUG}),
        ("elm-meter", {METER}, {METER}),
        ("grid", {"laundry/elm/limit", "laundry/oak/limit"}, set()),
        ("elm-ha", {START}, {TOPICS[-1]}),
    ],
)
def test_the_manuals_acl_keeps_each_user_to_its_own(shared_broker, user, writes, reads):
    with (shared_broker._config.parent / "acl").open("a") as acl:
        acl.write(f"user {user}\ntopic readwrite mark/#\n")
    shared_broker.stop(), shared_broker.start()

    def passed(sender, receiver):
        hearing, sending = shared_broker.spy(**login(receiver)), shared_broker.spy("x", **login(sender))
        hearing.send("mark/ready", 1), hearing.wait("mark/ready")
        for topic in [*TOPICS, "mark/end"]:
            sending.send(topic, 1)
        hearing.wait("mark/end")
        return set(filter(hearing.heard, TOPICS))

    assert (passed(user, "witness"), passed("witness", user)) == (writes, reads)


def test_a_site_works_under_the_manuals_acl(shared_broker, tmp_path):
    with closing(Rig(tmp_path, site=site(id="elm"))) as rig:
        gateway = Gateway(shared_broker.link("laundry/elm/online", **login("elm")), rig.command_queue, True)
        home, grid = shared_broker.spy(**login("elm-ha")), shared_broker.spy(**login("grid"))
        job = rig.wish("18:00", earliest="12:00")
        gateway.update(rig.snapshot)
        for topic in ("online", "room", "machines/washer-1/status", "machines/washer-1/schedule"):
            home.wait(f"laundry/elm/{topic}")
        home.wait("homeassistant/device/laundry_elm/machine_washer-1/config")
        home.send(START, {})
        grid.send(
            "laundry/elm/limit", {"start": "2026-01-15T17:00+01:00", "end": "2026-01-15T19:00+01:00", "kw": 3}
        )
        eventually(lambda: rig.tick() or (rig.snapshot.orders.limits and rig.job(job).started_at), "both")
        gateway.update(rig.snapshot)
        assert grid.wait("laundry/elm/limits", lambda body: body["limits"])["limits"][0]["kw"] == 3
