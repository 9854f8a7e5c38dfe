from edge.control.commands import ClearReport
from edge.domain.fault_report import FaultReport


def report(client, choice="leak", machine="washer-1"):
    return client.post(f"/machines/{machine}/fault", data={"choice": choice}, follow_redirects=True)


def test_a_report_is_counted_and_kept_until_it_is_seen_to_and_the_machine_stays_in_use(open_room):
    rig, screen, phone = open_room(phones=True)
    assert "/machines/washer-1/fault" in screen.get("/machines/washer-1").text
    assert "/machines/washer-1/fault" in phone.get("/faults").text
    first = rig.snapshot.now
    assert "Thank you" in report(screen).text
    rig.run_until("08:10")
    assert "Already reported" in phone.get("/machines/washer-1/fault").text
    assert "Thank you" in report(phone).text
    rig.restart()
    assert rig.snapshot.reports == (FaultReport("washer-1", "leak", first, 2),)
    assert "reported" in [notice.code for notice in rig.snapshot.notices]
    assert rig.snapshot.machines["washer-1"].state == "free"
    rig.send(ClearReport("washer-1", "leak"))
    rig.restart()
    assert rig.snapshot.reports == ()


def test_only_the_listed_choices_are_taken_and_only_a_few_a_minute(open_room):
    rig, _, phone = open_room(phones=True)
    assert report(phone, "<b>call me</b>").status_code == 422
    assert report(phone, machine="washer-9").status_code == 404
    assert [report(phone).status_code for _ in range(4)] == [200, 200, 200, 429]
    assert [one.count for one in rig.snapshot.reports] == [3]
