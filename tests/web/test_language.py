import re
from pathlib import Path

from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

EDGE = Path(__file__).parents[2] / "edge"


def texts():
    methods = [
        (f"{folder}/**.{ending}", method)
        for folder in ("web", "control", "language", "reports")
        for ending, method in (("html", "jinja2"), ("py", "python"))
    ]
    keywords = dict.fromkeys(["_", "gettext", "Refused", "Conflict", "NotFound", "Unavailable"])
    return {found[2] for found in extract_from_dir(EDGE, methods, keywords=keywords)}


def test_every_text_has_its_swedish_with_the_same_blanks():
    with (EDGE / "language" / "sv.po").open("rb") as file:
        swedish = {message.id: message.string for message in read_po(file) if message.id}
    assert set(swedish) == texts()
    for english, text in swedish.items():
        assert text and sorted(re.findall(r"%\(\w+\)s", text)) == sorted(re.findall(r"%\(\w+\)s", english))


def test_one_tap_switches_the_page_and_its_refusals_but_not_the_api(open_room):
    rig, client = open_room()
    assert "Ledig" in client.post("/language/sv", follow_redirects=True).text
    assert "kr" in client.get("/machines/washer-1/times?program=wash").text
    rig.wish("18:00")
    assert "är upptagen" in client.post("/machines/washer-1", data={"program": "wash", "at_once": ""}).text
    assert "There is no job" in client.get("/api/v1/jobs/9").json["error"]
