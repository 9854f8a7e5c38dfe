import re
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

from edge.config.sections import SiteSettings
from edge.control.commands import Book, BookPass, SetFlats
from edge.domain.errors import Conflict
from edge.domain.passes import Group
from edge.domain.site import Rules, Site
from edge.domain.tariff import Tariff
from edge.language import LANGUAGES, Words
from edge.password import Password
from edge.reports.texts import OFFICE_LANGUAGES
from tests.rig import at, site

EDGE = Path(__file__).parents[2] / "edge"
OFFICE = ("web/office/", "web/templates/office/", "web/flats.py", "web/templates/flats.html", "reports/")


@cache
def extracted():
    methods = [
        (f"{folder}/**.{ending}", method)
        for folder in ("web", "control", "language", "reports")
        for ending, method in (("html", "jinja2"), ("py", "python"))
    ]
    keywords = dict.fromkeys(["_", "gettext", "Refused", "Conflict", "NotFound", "Unavailable"])
    return [(found[0], found[2]) for found in extract_from_dir(EDGE, methods, keywords=keywords)]


def texts():
    return {text for _, text in extracted()}


def residents_texts():
    return {text for path, text in extracted() if not path.startswith(OFFICE)}


@pytest.mark.parametrize("language", sorted(set(LANGUAGES) - {"en"}))
def test_every_text_has_its_translation_with_the_same_blanks(language):
    with (EDGE / "language" / f"{language}.po").open("rb") as file:
        translated = {message.id: message.string for message in read_po(file) if message.id}
    assert set(translated) == (texts() if language in OFFICE_LANGUAGES else residents_texts())
    for english, text in translated.items():
        assert text and sorted(re.findall(r"%\(\w+\)s", text)) == sorted(re.findall(r"%\(\w+\)s", english))


def test_one_tap_switches_the_page_and_its_refusals_but_not_the_api(open_room):
    rig, client = open_room()
    assert "Ledig" in client.post("/language/sv", follow_redirects=True).text
    assert "kr" in client.get("/machines/washer-1/times?program=wash").text
    rig.wish("18:00")
    assert "är upptagen" in client.post("/machines/washer-1", data={"program": "wash", "at_once": ""}).text
    assert "There is no job" in client.get("/api/v1/jobs/9").json["error"]


@pytest.mark.parametrize(
    ("language", "written"),
    [
        ("en", "1,234.50 €|2.39|18:05|5 Mar|2 h 30 min"),
        ("sv", "1 234,50 €|2,39|18:05|5 mars|2 h 30 min"),
        ("nb", "1 234,50 €|2,39|18:05|5. mars|2 t 30 min"),
        ("da", "1.234,50 €|2,39|18.05|5. mar.|2 t. 30 min."),
        ("fi", "1 234,50 €|2,39|18.05|5.3.|2 t 30 min"),
        ("de", "1.234,50 €|2,39|18:05|5. März|2 Std. 30 Min."),
    ],
)
def test_money_numbers_times_and_dates_follow_the_language(language, written):
    zone = ZoneInfo("Europe/Stockholm")
    now = int(datetime(2026, 3, 5, 18, 5, tzinfo=zone).timestamp())
    words = Words(Site("", "", zone, "EUR", {}, {}, Tariff()), now, language)
    parts = words.money(1234.5), words.number(2.391, 2), words.time(now), words.date(now), words.delay(9000)
    assert re.sub(r"\s", " ", "|".join(parts)) == written


def test_a_site_can_name_each_language_and_no_means_bokmal():
    keys = {"id": "house", "timezone": "Europe/Oslo", "currency": "NOK"}
    assert [SiteSettings(**keys, language=code).language for code in [*LANGUAGES, "no"]] == [*LANGUAGES, "nb"]
    with pytest.raises(ValueError, match="'fi' or 'de'"):
        SiteSettings(**keys, language="fr")


@pytest.mark.parametrize(
    ("language", "free"), [("nb", "Ledig"), ("da", "Ledig"), ("fi", "Vapaa"), ("de", "Frei")]
)
def test_residents_get_the_sites_language_and_the_caretaker_english(open_room, tmp_path, language, free):
    Password(tmp_path).set("a long secret")
    _, client = open_room(site=replace(site(), language=language))
    room, office = client.get("/").text, client.get("/caretaker/", follow_redirects=True).text
    assert f'<html lang="{language}"' in room and free in room
    assert '<html lang="en"' in office and "Log in" in office


@pytest.mark.parametrize(
    ("most", "english", "swedish"), [(1, "one booking ", "en bokning "), (2, "2 bookings", "2 bokningar")]
)
def test_a_limit_on_bookings_has_its_singular(open_room, most, english, swedish):
    rig, _ = open_room(site=site(rules=Rules(bookings_per_flat=most)))
    rig.send(SetFlats({"1101": "first"}))
    for day in range(most):
        rig.send(Book("first", at(f"2026-01-{16 + day} 12:00"), "wash"))
    with pytest.raises(Conflict, match=english) as refused:
        rig.send(Book("first", at("2026-01-19 12:00"), "wash"))
    assert swedish in Words(rig.site, rig.now, "sv").refusal(refused.value)


def test_a_limit_on_waiting_lists_has_its_singular(open_room):
    cellar = Group(name="Cellar", machines=("washer-1",), passes=[[7, 10], [18, 21]])
    rig, _ = open_room(site=site(rules=Rules(bookings_per_flat=1, groups=(cellar,))))
    rig.send(SetFlats({"1101": "first", "1102": "second", "1103": "third"}))
    morning, evening = at("2026-01-16 07:00"), at("2026-01-16 18:00")
    for owner, start in (("first", morning), ("second", evening), ("third", morning)):
        rig.send(BookPass(owner, "Cellar", start, or_wait=True))
    with pytest.raises(Conflict, match="one pass at a time"):
        rig.send(BookPass("third", "Cellar", evening, or_wait=True))
