from edge.domain.tariff import Limit
from edge.store.store import Store
from edge.web.server import Backend, create_app
from tests.rig import Rig, hourly, site

ROUTE = "/api/v1/limits"
MORNING = {"start": "2026-01-15T08:00:00+01:00", "end": "2026-01-15T11:00:00+01:00"}


def client(rig):
    return create_app(Backend(rig.command_queue, lambda: Store(rig.path, read_only=True))).test_client()


def test_ids_and_origins_outlast_a_restart_and_the_files_limits_cannot_be_removed(tmp_path):
    rig = Rig(tmp_path, site=site(limits=(Limit(**MORNING, kw=9),)))
    own, added = client(rig).post(ROUTE, json=MORNING | {"kw": 3}).json["limits"]
    assert (own["origin"], added["origin"]) == ("config", "api")
    rig.restart(crash=True)
    web = client(rig)
    assert web.get(ROUTE).json["limits"] == [own, added]
    assert web.delete(f"{ROUTE}/{own['id']}").status_code == 404
    assert web.delete(ROUTE).json["limits"] == [own]
    rig.close()


def test_the_state_says_what_gave_way_and_why(tmp_path):
    rig = Rig(tmp_path, prices=hourly({9: 0.1}))
    job, web = rig.wish("10:00"), client(rig)
    web.post(ROUTE, json=MORNING | {"kw": 0.5})
    why = f"1.0 kW is over the requested 0.5 kW: keeping it would make {job.id} late"
    assert {"code": "gave-way", "detail": why} in web.get("/api/v1/state").json["notices"]
    rig.close()
