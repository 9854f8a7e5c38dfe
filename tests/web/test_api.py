import json
import re
from pathlib import Path

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.errors import BadInput
from edge.web.server import Backend, serving
from tests.rig import at, hourly, wiring

JOBS = "/api/v1/jobs"
WISH = {"machine": "washer-1", "program": "wash", "deadline": "2026-01-15T18:00:00+01:00"}
DRY = {"machine": "dryer", "program": "dry", "max_gap_minutes": 30}


def test_a_request_becomes_one_relay_pulse_in_the_cheapest_hour(open_room):
    rig, web = open_room()
    made = web.post(JOBS, json=WISH)
    assert (made.status_code, made.json["state"]) == (201, "waiting")
    assert made.json["planned_start"] == "2026-01-15T13:00:00+01:00"
    assert rig.job(made.json["id"]).deadline == at("2026-01-15 18:00")

    rig.run_until("12:59")
    assert rig.room.relay_history("washer-1") == [False]
    rig.run_until("13:00")
    assert web.get(made.location).json["state"] == "running"
    rig.run_until("19:00")

    job = web.get(made.location).json
    assert (job["state"], job["confirmed"]) == ("finished", True)
    assert (job["started_at"], job["finished_at"]) == (job["planned_start"], "2026-01-15T14:00:00+01:00")
    assert rig.room.relay_history("washer-1") == [False, True, False]
    assert rig.room.relay_history("dryer-1") == [False]


def test_a_late_wash_and_drying_by_morning_is_accepted_as_in_the_first_release(open_room):
    _, web = open_room(now="2026-01-15 22:30")
    made = web.post(JOBS, json=WISH | {"deadline": "2026-01-16T07:00:00+01:00", "then": DRY})
    assert made.status_code == 201
    assert web.get(f"{JOBS}/{made.json['next'][0]}").json["load_at"] <= "2026-01-16T06:00:00+01:00"


def test_the_state_has_the_room_in_the_sites_zone(open_room):
    _, web = open_room()
    job = web.post(JOBS, json=WISH | {"deadline": "2026-01-15T17:00:00Z"}).json
    state = web.get("/api/v1/state").json
    assert (state["now"], job["deadline"]) == ("2026-01-15T08:00:00+01:00", WISH["deadline"])
    assert [(m["id"], m["kind"], m["state"], m["programs"]) for m in state["machines"]] == [
        ("washer-1", "washer", "waiting", ["wash"]),
        ("dryer-1", "dryer", "free", ["dry"]),
    ]
    assert (state["jobs"], state["currency"], state["simulated"]) == ([job], "SEK", False)


def test_a_second_start_gives_no_second_pulse_and_a_run_cannot_be_cancelled(open_room):
    rig, web = open_room()
    job = web.post(JOBS, json=WISH).location
    assert [web.post(f"{job}/start").status_code for _ in range(2)] == [200, 200]
    assert web.delete(job).status_code == 409
    assert rig.room.relay_history("washer-1") == [False, True, False]


def test_a_machine_is_taken_until_its_job_is_cancelled(open_room):
    _, web = open_room()
    job = web.post(JOBS, json=WISH).location
    assert web.post(JOBS, json=WISH).status_code == 409
    assert web.delete(job).json["state"] == "cancelled"
    assert web.post(JOBS, json=WISH).status_code == 201


def test_the_dryer_starts_only_once_it_is_loaded(open_room):
    rig, web = open_room()
    wash = web.post(JOBS, json=WISH | {"then": DRY}).json
    dry = f"{JOBS}/{wash['next'][0]}"
    assert web.get(dry).json["after"] == [wash["id"]]
    assert web.post(f"{dry}/loaded").status_code == 409
    rig.run_until("14:40")
    assert rig.room.starts("dryer-1") == 0
    assert web.post(f"{dry}/loaded").status_code == 200
    rig.run_until("18:00")
    assert (web.get(dry).json["state"], rig.room.starts("dryer-1")) == ("finished", 1)


def test_a_person_confirms_an_advised_start(open_room):
    rig, web = open_room(wiring=wiring("advise", signal=False))
    job = web.post(JOBS, json=WISH).location
    rig.run_until("13:00")
    assert web.get(job).json["reason"] == "press-start"
    assert web.post(f"{job}/confirm").json["state"] == "running"


def test_an_old_job_comes_from_the_store(open_room):
    rig, web = open_room()
    job = web.post(JOBS, json=WISH).location
    web.delete(job)
    rig.run_until("2026-01-17 08:00", step_s=86400)
    assert web.get("/api/v1/state").json["jobs"] == []
    assert web.get(job).json["state"] == "cancelled"


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (WISH | {"deadline": None}, 400, "deadline"),
        ({"machine": "washer-1", "program": "wash"}, 400, "deadline: is missing"),
        (WISH | {"deadline": "2026-01-15T18:00"}, 400, "offset"),
        (WISH | {"earlyest": None}, 400, "earlyest: unknown key; did you mean earliest?"),
        (WISH | {"runs": 9}, 400, "runs"),
        (WISH | {"machine": "oven"}, 422, "no machine oven"),
        (WISH | {"program": "%(x)s"}, 422, "no program %(x)s"),
        (WISH | {"deadline": "2026-01-15T08:30:00+01:00"}, 422, "before 09:00"),
        (WISH | {"deadline": "2025-01-15T08:30:00+01:00"}, 422, "has passed"),
        (WISH | {"deadline": "2027-01-15T08:30:00+01:00"}, 422, "too far"),
        (WISH | {"earliest": "2026-01-15T19:00:00+01:00"}, 422, "before 20:00"),
        (WISH | {"machine": "\ud800"}, 400, "not JSON"),
        ([], 400, "keys and values"),
        pytest.param(b"", 400, "not JSON", id="empty"),
        pytest.param(b"\xff{", 400, "not JSON", id="binary"),
        pytest.param(b"[" * 5000 + b"]" * 5000, 400, "recursion limit", id="deep"),
        pytest.param(b" " * 20_000, 413, "16384 bytes", id="large"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(open_room, body, status, cause):
    rig, web = open_room()
    reply = web.post(JOBS, data=body if isinstance(body, bytes) else json.dumps(body))
    assert reply.status_code == status
    assert cause in reply.json["error"]
    assert rig.store.job_count() == 0


def test_no_json_value_in_any_field_is_a_server_error(open_room):
    _, web = open_room()
    leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
    values = st.recursive(leaves, lambda v: st.lists(v) | st.dictionaries(st.sampled_from([*DRY, "x"]), v))

    @given(st.sampled_from([*WISH, "earliest", "then", "runs"]), values)
    def answers(key, value):
        assert web.post(JOBS, data=json.dumps(WISH | {key: value})).status_code in (201, 400, 409, 422)

    answers()


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", f"{JOBS}/7", 404),
        ("DELETE", f"{JOBS}/7", 404),
        ("POST", f"{JOBS}/7/start", 404),
        ("GET", "/api/v2/state", 404),
        ("PUT", JOBS, 405),
        ("POST", "/api/v1/demo/machines/washer-1/press", 404),
    ],
)
def test_a_wrong_address_gets_a_json_error(open_room, method, path, status):
    reply = open_room()[1].open(path, method=method)
    assert (reply.status_code, list(reply.json)) == (status, ["error"])


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:81"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "127.0.0.1:8080", "Origin": "http://127.0.0.1:8080"}, 201),
    ],
)
def test_only_the_controllers_own_origin_and_host_are_served(open_room, headers, status):
    rig, web = open_room()
    assert web.post(JOBS, json=WISH, headers=headers).status_code == status
    assert rig.store.job_count() == (status == 201)


def test_the_demos_button_starts_the_machine(open_room):
    rig, web = open_room(demo=True)
    assert web.post("/api/v1/demo/machines/oven/press").status_code == 404
    assert web.post("/api/v1/demo/machines/washer-1/press").status_code == 202
    rig.tick()
    assert rig.room.is_running("washer-1")


def test_a_stalled_loop_fails_the_health_check_and_shows_on_the_page(open_room, monkeypatch):
    _, web = open_room()
    assert web.get("/healthz").status_code == 200
    monkeypatch.setattr("edge.control.command_queue._STALLED_S", 0)
    assert (web.get("/healthz").status_code, web.get("/").status_code) == (503, 503)
    assert "has stalled" in web.get("/").text


def test_a_port_is_taken_while_served_and_free_afterwards(open_room):
    backend = Backend(open_room()[0].command_queue, None)
    with serving(backend, 0) as url:
        port = httpx.URL(url).port
        large = httpx.post(url + JOBS, content=b" " * 2_000_000, trust_env=False)
        assert (large.status_code, list(large.json())) == (413, ["error"])
        with pytest.raises(BadInput, match=f"port {port} is taken"), serving(backend, port):
            pass
    with serving(backend, port) as again:
        assert httpx.get(f"{again}/api/v1/state", trust_env=False).status_code == 200


def test_the_manual_has_every_route_and_every_field_of_a_job(open_room):
    _, web = open_room()
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text()
    rules = [rule.rule for rule in web.application.url_map.iter_rules() if rule.rule.startswith("/api")]
    paths = [re.sub(r"<.*?>", "ID", re.sub(r"<any.*>", "", rule)) for rule in rules]
    fields = [f"`{key}`" for key in web.post(JOBS, json=WISH).json]
    assert [word for word in paths + fields if word not in manual] == []


@pytest.mark.parametrize("index", [0, -1])
def test_an_offers_request_can_be_sent_as_it_is(open_room, nobody_expected, index):
    rig, web = open_room(prices=hourly({9: 0.1, 10: 0.1}))
    asked = {"machine": "washer-1", "program": "wash", "then": {"machine": "dryer", "program": "dry"}}
    offers = web.post("/api/v1/offers", json=asked).json["offers"]
    assert len(offers) > 1 and sum(one["recommended"] for one in offers) == 1 and rig.snapshot.jobs == ()
    wash = web.post(JOBS, json=offers[index]["request"]).json
    drying = web.get(f"{JOBS}/{wash['next'][0]}").json
    assert rig.room.starts("washer-1") == (index == 0)
    assert drying["deadline"] == offers[index]["ready"]
    assert offers[index]["steps"][1].items() <= drying.items()


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("offers", WISH, 400, "deadline: leave it out"),
        ("offers", [], 400, "Correct the request"),
        ("offers", {"machine": "oven", "program": "wash"}, 422, "no machine oven"),
        ("jobs", WISH | {"start_now": True}, 400, "deadline: leave it out"),
        ("jobs", WISH | {"start_now": 1}, 400, "start_now"),
        ("queue", {}, 400, "kind"),
        ("queue", {"kind": "oven"}, 422, "no machine oven"),
        ("machines/oven/emptied", {}, 404, "no machine oven"),
    ],
)
def test_bad_asks_name_their_cause(open_room, path, body, status, cause):
    reply = open_room()[1].post(f"/api/v1/{path}", json=body)
    assert reply.status_code == status and cause in reply.json["error"]


def test_a_program_queues_and_is_called_when_the_drum_is_emptied(open_room):
    rig, web = open_room()
    rig.wish(None)
    assert web.post("/api/v1/queue", json={"kind": "washer"}).json["place"] == 1
    assert web.get("/api/v1/queue").json["next_free"] == {
        "washer": "2026-01-15T09:00:00+01:00",
        "dryer": None,
    }
    assert web.post("/api/v1/machines/washer-1/emptied").json == {"job": None}
    rig.run_until("09:00")
    assert (
        web.post("/api/v1/machines/washer-1/emptied").json["job"]["emptied_at"].startswith("2026-01-15T09:00")
    )
    (ticket,) = web.get("/api/v1/queue").json["tickets"]
    assert (ticket["place"], ticket["machine"]) == (0, "washer-1")
    assert [web.delete("/api/v1/queue/1").status_code for _ in range(2)] == [200, 404]
