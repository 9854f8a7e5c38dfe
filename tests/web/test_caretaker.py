import re

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.control.inputs.load_history import SiteMeter
from edge.domain.errors import Conflict
from tests.rig import CBC, hourly, site, wall

HOME = "/caretaker/"
SECRET = "a long secret"


def passwd(folder, password=SECRET):
    return CliRunner().invoke(laundry, ["passwd", "--state-dir", str(folder)], input=f"{password}\n" * 2)


def log_in(web, password=SECRET):
    return web.post(HOME + "login", data={"password": password}, follow_redirects=True)


@pytest.fixture
def logged_in(open_room, tmp_path):
    def opened(**settings):
        rig, web = open_room(**settings)
        passwd(tmp_path)
        token = re.search(r'name="token" value="([^"]+)"', log_in(web).text)[1]
        return rig, web, lambda path, **form: web.post(HOME + path, data={"token": token} | form)

    return opened


def test_with_no_password_nobody_gets_in(open_room):
    _, web = open_room()
    assert "laundry passwd" in web.get(HOME).text
    assert log_in(web, "").status_code == 401
    assert web.get(HOME + "history?month=2026-01").status_code == 401


def test_the_password_is_hashed_and_a_short_one_is_refused(tmp_path):
    assert passwd(tmp_path, "short").exit_code == 2
    passwd(tmp_path)
    assert SECRET not in (tmp_path / "password").read_text()
    assert (tmp_path / "password").stat().st_mode & 0o077 == 0


def test_tries_are_limited_and_a_new_password_ends_a_login(open_room, tmp_path):
    rig, web = open_room()
    passwd(tmp_path)
    assert [log_in(web, "wrong").status_code for _ in range(6)] == [401] * 5 + [429]
    assert log_in(web).status_code == 429
    rig.clock.advance(300)
    assert log_in(web).status_code == 200
    passwd(tmp_path, "another secret")
    assert web.get(HOME).status_code == 401


def test_a_form_without_the_logins_token_changes_nothing(logged_in):
    rig, _, post = logged_in()
    assert post("machines/washer-1", broken="", token="å").status_code == 403
    assert rig.snapshot.machines["washer-1"].state == "free"


def test_a_machine_out_of_order_gets_no_job_until_it_is_back(logged_in):
    rig, web, post = logged_in(site=site(("washer-1", "dryer-1", "dryer-2")))
    wash, drying = rig.wash_and_dry("18:00", dryer="dryer")
    post(f"machines/{drying.machine}", broken="")
    assert rig.job(drying).machine != drying.machine
    post("machines/washer-1", broken="")
    assert [rig.job(job).state for job in (wash, drying)] == ["cancelled"] * 2
    assert "Out of order" in web.get("/").text and "Out of order" in web.get("/machines/washer-1").text
    with pytest.raises(Conflict, match="out of order"):
        rig.wish("18:00")
    post("machines/washer-1")
    rig.restart()
    assert (rig.wish("18:00").state, rig.snapshot.machines[drying.machine].state) == (
        "waiting",
        "out-of-order",
    )


def test_limits_and_the_objective_move_the_plan_and_the_page_says_why(logged_in):
    rig, web, post = logged_in(co2=hourly({10: 0.1}), solver=CBC)
    job = rig.wish("18:00")
    assert "its energy costs 0.90 SEK less" in web.get(HOME).text
    post("limits", kw="0", start="2026-01-15T13:00", end="2026-01-15T14:00")
    assert wall(rig.job(job).planned_start) == "14:00"
    post("objective", objective="emission")
    assert wall(rig.job(job).planned_start) == "10:00"
    post("objective", objective="balanced")
    assert "Pareto front" in web.get(HOME).text
    assert [
        post("limits", kw="x", start="2026-01-15", end="2026-01-16").status_code,
        post("objective").status_code,
    ] == [422] * 2


def test_the_month_is_shown_and_can_be_saved(logged_in):
    rig, web, _ = logged_in()
    rig.wish("18:00")
    rig.run_until("15:00")
    assert re.search(r"0.90\sSEK saved", web.get(HOME).text)
    assert "washer-1,wash" in web.get(HOME + "history?month=2026-01&csv").text
    assert "0.90 SEK saved" in web.get(HOME + "history?month=2026-01").text
    assert [web.get(HOME + f"history?month={text}").status_code for text in ("x", "2020-01")] == [422, 404]


def test_flats_get_links_by_number_and_never_by_name(open_room, tmp_path):
    rig, _, web = open_room(phones=True)
    passwd(tmp_path)
    token = re.search(r'name="token" value="([^"]+)"', log_in(web).text)[1]

    def send(flats, **form):
        web.post(HOME + "flats", data={"token": token, "flats": flats} | form)
        return rig.snapshot.orders.flats

    first = send("1101, B12", add="")
    assert send("1101 Smith", add="") == send("1101", add="") == first
    assert f"/my/{first['B12']}" in web.get(HOME + "flats").text
    assert send("1101")["1101"] != first["1101"]
    assert list(send("B12", remove="")) == ["1101"]
    assert [web.get(f"/my/{old}").status_code for old in first.values()] == [404, 404]


def test_it_says_why_past_runs_started_when_they_did(logged_in):
    rig, web, _ = logged_in()
    rig.wish("18:00")
    rig.press("dryer-1")
    rig.run_until("15:00")
    assert "Against a start at 08:00, its energy cost 0.90 SEK less." in web.get(HOME).text
    assert "A person started it with its button." in web.get(HOME).text


def test_the_page_names_the_forecast_in_use(logged_in):
    class Steady(SiteMeter):
        def mean_kw(self, grid, own_kw):
            return own_kw + 4

    rig, web, _ = logged_in(meter=lambda rig: Steady(), building=lambda now: {"makes_forecasts": True})
    assert "Nothing is forecast" in web.get(HOME).text
    rig.run_until("11:00")
    assert "is forecast by the light model" in web.get(HOME).text
