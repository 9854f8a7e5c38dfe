import re
from dataclasses import replace

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.control.commands import ReportFault, Schedule, SetFlats
from edge.control.inputs.load_history import SiteMeter
from edge.domain.errors import Conflict
from edge.domain.job import State
from edge.domain.ledger import Run
from edge.domain.site import Machine, Rules
from edge.domain.time import DAY
from edge.store.store import Changes
from tests.rig import CBC, at, hourly, reserved, site, wall, wiring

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
    assert "its energy costs 0.90\xa0SEK less" in web.get(HOME + "plan").text
    post("limits", kw="0", start="2026-01-15T13:00", end="2026-01-15T14:00")
    assert wall(rig.job(job).planned_start) == "14:00"
    post("objective", objective="emission")
    assert wall(rig.job(job).planned_start) == "10:00"
    post("objective", objective="balanced")
    assert "Pareto front" in web.get(HOME + "plan").text
    assert [
        post("limits", kw="x", start="2026-01-15", end="2026-01-16").status_code,
        post("objective").status_code,
    ] == [422] * 2


def test_the_month_is_shown_and_can_be_saved(logged_in):
    rig, web, _ = logged_in()
    rig.wish("18:00")
    rig.run_until("15:00")
    assert re.search(r"0.90\sSEK saved", web.get(HOME + "savings").text)
    assert "washer-1,wash" in web.get(HOME + "history?month=2026-01&csv").text
    assert "0.90\xa0SEK saved" in web.get(HOME + "history?month=2026-01").text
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
    assert "costs 0.90\xa0SEK less than with a start at 08:00." in web.get(HOME + "plan").text
    assert "A person started it with its button." in web.get(HOME + "plan").text


def test_the_page_names_the_forecast_in_use(logged_in):
    class Steady(SiteMeter):
        def mean_kw(self, grid, own_kw):
            return own_kw + 4

    rig, web, _ = logged_in(meter=lambda rig: Steady(), building=lambda now: {"makes_forecasts": True})
    assert "Nothing is forecast" in web.get(HOME + "plan").text
    rig.run_until("11:00")
    assert "is forecast by the light model" in web.get(HOME + "plan").text


def test_a_start_that_nobody_made_is_a_fault_and_is_listed_for_a_week(logged_in):
    rig, web, _ = logged_in(wiring=wiring("advise"))
    assert "No faults are known" in web.get(HOME).text
    rig.wish(None)
    rig.run_until("10:00")
    page = web.get(HOME).text
    assert "Nobody came to press start." in page and "No faults" not in page
    rig.run_until(rig.now + 2 * DAY, step_s=DAY)
    page = web.get(HOME).text
    assert "earlier in the week" in page and "Nobody came to press start." in page


def test_a_run_that_stopped_is_a_fault(logged_in):
    rig, web, _ = logged_in()
    rig.wish(None)
    rig.room.overrun("washer-1", -40 * 60)
    rig.run_until("08:20")
    rig.run_until("09:30")
    page = web.get(HOME).text
    assert "It stopped early, after 20 of 60 minutes." in page and "No faults" not in page


def test_a_reported_fault_stands_until_it_is_seen_to(logged_in):
    named = {"washer-1": Machine(kind="washer", programs=("wash",), name="<i>Big")}
    rig, web, post = logged_in(site=replace(site(["washer-1"]), machines=named))
    rig.send(ReportFault("washer-1", "leak"))
    page = web.get(HOME).text
    assert "One thing needs a look" in page and "It leaks" in page and "<i>" not in page
    post("reports/washer-1/leak")
    assert "No faults are known" in web.get(HOME).text


def test_the_pages_and_the_report_follow_the_switch(logged_in):
    rig, web, _ = logged_in()
    rig.wish("18:00")
    rig.run_until("15:00")
    assert "börjar tors kl. 13:00, då 50\xa0%" in (
        web.post("/language/sv", data={"back": HOME + "use"}, follow_redirects=True).text
    )
    assert "kostar 0,90\xa0kr mindre" in web.get(HOME + "plan").text
    report = web.get(HOME + "history?month=2026-01&outlay=600").text
    assert "januari\xa02026" in report and "22 månader" in report


@pytest.mark.parametrize("outlay", ["x", "-1", "nan", "inf"])
def test_a_cost_that_is_no_amount_is_refused(logged_in, outlay):
    _, web, _ = logged_in()
    reply = web.get(f"{HOME}history?month=2026-01&outlay={outlay}")
    assert reply.status_code == 422 and "Give the cost as a number" in reply.text


@pytest.mark.parametrize("is_on", [False, True])
def test_the_flats_list_is_offered_only_where_flats_pay(logged_in, is_on):
    rig, web, _ = logged_in(site=site(rules=Rules(bill_flats=is_on)))
    rig.wish(None)
    rig.run_until("09:30")
    assert ('name="flats"' in web.get(HOME + "savings").text) == is_on
    assert web.get(HOME + "history?month=2026-01&flats").status_code == (200 if is_on else 404)


def test_a_booking_that_nobody_came_to_is_listed_with_its_flat(logged_in):
    rig, web, _ = logged_in()
    rig.send(SetFlats({"1101": "secret"}))
    slot = reserved("booked", "2026-01-15 12:00", earliest=at("2026-01-15 09:00"))
    rig.send(Schedule((replace(slot, origin="booking", owner="secret", created_at=rig.now),)))
    assert 'id="to-come"' in web.get(HOME + "use").text
    rig.run_until("12:00")
    assert re.search(r'(?s)id="no-show".*Washer 1, flat 1101', web.get(HOME + "use").text)


def test_a_machine_that_has_grown_hungrier_needs_a_look(logged_in):
    rig, web, _ = logged_in()
    done = replace(reserved("", "2026-01-15"), state=State.FINISHED, started_at=1, finished_at=2)
    runs = [Run(f"old {number}", "wash", "", (1.5 if number >= 12 else 1,) * 60) for number in range(20)]
    rig.store.commit(Changes({run.job: replace(done, id=run.job) for run in runs}, runs=runs))
    page = web.get(HOME).text
    assert "One thing needs a look" in page and "uses 1.5 kWh, against 1 before" in page


def test_a_password_before_the_first_start_says_what_to_do(tmp_path):
    refusal = passwd(tmp_path / "state")
    assert refusal.exit_code == 2 and "start the service once" in refusal.output
