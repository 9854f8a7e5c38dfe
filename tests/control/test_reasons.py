from contextlib import closing

import pytest

from edge.control.commands import JoinQueue, Start
from edge.control.scheduling.reasons import why
from edge.domain.calendar import When
from edge.domain.site import Preferences, Rules
from edge.domain.tariff import Limit, PeakCharge, Tariff
from tests.rig import Rig, hourly, site, wall

TWO = ("washer-1", "washer-2")
LIMIT = Limit(start="2026-01-15T07:00+01:00", end="2026-01-15T10:00+01:00", kw=0.5)
# Later runs may set the peak anyway, so one more kW is expected to cost between 0.05 and 4.95 of its 5.
SOME_OF_THE_FEE = pytest.approx(2.5, abs=2.45)
RISING = hourly({hour: 1 + hour / 100 for hour in range(72)})


def reason(rig, job):
    found = why(rig.snapshot.job(job.id), rig.store.events_since(0), rig.snapshot)
    return found.cause, wall(found.time), round(found.figure, 2)


@pytest.mark.parametrize(
    ("settings", "wish", "expected"),
    [
        ({"prices": hourly({13: 0.1})}, {}, ("price", "08:00", 0.9)),
        (
            {
                "prices": hourly({10: 0.9}),
                "co2": hourly({8: 500, 9: 500, 10: 0.1}),
                "site": site(preferences=Preferences(objective="emission")),
            },
            {},
            ("co2", "08:00", 0.5),
        ),
        ({"site": site(limits=(LIMIT,))}, {}, ("limit", "10:00", 0.5)),
        (
            {"site": site(rules=Rules(opening_hours=(When(hours=("11:00", "22:00")),)))},
            {},
            ("closed", "11:00", 0),
        ),
        ({}, {"earliest": "12:00"}, ("not-before", "12:00", 0)),
        ({}, {}, ("at-once", "08:00", 0)),
    ],
)
def test_the_reason_is_the_same_before_and_after_the_run(tmp_path, settings, wish, expected):
    with closing(Rig(tmp_path, **{"prices": RISING} | settings)) as rig:
        job = rig.wish("18:00", **wish)
        assert reason(rig, job) == expected
        rig.run_until("18:00")
        assert reason(rig, job) == expected


@pytest.mark.parametrize(
    ("room", "expected"),
    [
        (site(TWO, fuse_kw=1.5), ("fuse", "09:00", 1.5)),
        (
            site(TWO, tariff=Tariff(peaks=(PeakCharge(period="day", fee_per_kw=5),))),
            ("peak", "08:00", SOME_OF_THE_FEE),
        ),
    ],
)
def test_a_neighbours_run_holds_it_back(tmp_path, room, expected):
    with closing(Rig(tmp_path, prices=RISING, site=room)) as rig:
        rig.press("washer-2")
        job = rig.wish("18:00")
        assert reason(rig, job) == expected
        rig.run_until("18:00")
        assert reason(rig, job) == expected


def test_a_person_who_starts_it_is_the_reason(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        job = rig.wish("18:00")
        rig.run_until("09:00")
        rig.send(Start(job.id))
        assert reason(rig, job) == ("start-now", "09:00", 0)


def test_a_neighbour_who_queues_is_the_reason(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        job = rig.wish("18:00")
        rig.send(JoinQueue("washer", None))
        rig.run_until("08:30")
        assert reason(rig, job) == ("queue", "08:00", 0)
