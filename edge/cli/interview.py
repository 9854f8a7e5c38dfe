"""The questions of `laundry init` on the room, its machines and its meter."""

import re
import unicodedata
from collections.abc import Callable

import click

from edge.cli import tariff_questions
from edge.cli.draft import Draft, Table, ask, choose, hours_of, number, one_of
from edge.config.countries import COUNTRIES, country_named
from firmware_bridge.drivers import DRIVERS

# Outputs use pins that are pulled down at boot, those with no other function first.
# A pin that is pulled up at boot suits only an input.
_OUTPUT_PINS = (17, 27, 22, 23, 24, 25, 16, 26, 12, 13, 19, 20, 21, 18, 9, 10, 11)
_INPUT_PINS = (5, 6, 4, 7, 8)
_WIRES = ("button", "running", "led")
_MOST_OF_A_KIND = 100
_PROGRAMS = {
    "cotton-40": {"name": "Cotton 40°", "minutes": 65, "kwh": 0.7},
    "cotton-60": {"name": "Cotton 60°", "minutes": 85, "kwh": 1.1},
    "cupboard-dry": {"name": "Cupboard dry", "minutes": 70, "kwh": 2.2},
}
_PROGRAM_NAMES = {
    "sv": ("Bomull 40°", "Bomull 60°", "Skåptorrt"),
    "nb": ("Bomull 40°", "Bomull 60°", "Skaptørt"),
    "da": ("Bomuld 40°", "Bomuld 60°", "Skabstørt"),
    "fi": ("Puuvilla 40°", "Puuvilla 60°", "Kaappikuiva"),
    "de": ("Baumwolle 40°", "Baumwolle 60°", "Schranktrocken"),
}
# Unicode does not split these into a plain letter and an accent.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss", "đ": "d", "ł": "l"})
_PROGRAMS_OF = {"washer": ["cotton-40", "cotton-60"], "dryer": ["cupboard-dry"]}
_DRIVERS = """How is a washer started? Its manual tells; docs/wiring.md has more.
  pulse          a relay closes once, on a coin or start input
  hold-to-start  a relay is closed until the machine has started
  hold-to-end    a relay is closed for the whole run
  timer          no relay: the screen says what delay to set on the machine's own timer
  advise         no relay: the screen says when to press start"""


def interview() -> str:
    """Asks the questions, and returns the text of a valid site file."""
    draft = Draft(
        {
            "site": {"id": "laundry", "timezone": "UTC", "currency": "SEK"},
            "prices": {"source": "fixed", "price": 0},
            "tariff": {},
            "rules": {},
            "programs": _PROGRAMS,
            "machines": _room(1, 0, "advise", []),
            "mqtt": {"host": "localhost"},
        }
    )
    # Scripts pipe answers in this order, which is that of release 0.1.0. A new question goes last,
    # unless it only follows an answer that no earlier release took.
    for topic in (
        _site,
        _name_programs,
        tariff_questions.prices,
        tariff_questions.basic_tariff,
        _hours,
        _machines,
        _phases,
        _plugs,
        _meter,
        _broker,
    ):
        topic(draft)
    draft.input_may_end = True
    tariff_questions.token(draft)
    tariff_questions.rest_of_tariff(draft)
    return draft.text


def _site(draft: Draft) -> None:
    draft.ask("The room's name", "Laundry room", "site", lambda name: {"id": _slug(name), "name": name})

    language = "en"

    def zone(answer: str) -> Table:
        nonlocal language
        named = country_named(answer)
        # A time zone keeps the default language of release 0.1.0.
        language = named.language if named and "/" not in answer else "en"
        return {"timezone": named.timezone if named else answer}

    names = ", ".join(one.names[0] for one in COUNTRIES)
    draft.ask(f"Country ({names}), or else a time zone", "Europe/Stockholm", "site", zone)
    country = draft.country
    draft.ask(
        "Currency", country.currency if country else "EUR", "site", lambda code: {"currency": code.upper()}
    )
    draft.ask(
        "The screen's language (en, sv, nb, da, fi, de)",
        language,
        "site",
        lambda code: {"language": code.lower()},
    )

    def fuse(answer: str) -> Table:
        if match := re.fullmatch(r"(?:3 *[x×] *(.+?) *a?|(.+?) *a)", answer.lower()):
            return {"fuse_a": number(match[1] or match[2])}
        return {"fuse_kw": None if answer.lower() == "none" else number(answer)}

    question = "The main fuses, like 3x25 A, or a limit in kW at the meter that plans must stay under"
    if "fuse_a" in draft.ask(question, "none", "site", fuse):
        question = "The network (TN is 400 V with a neutral, IT is 230 V with none)"
        draft.ask(question, "TN", "site", lambda network: {"network": network.upper()})


def _name_programs(draft: Draft) -> None:
    """The screen shows a program's name as it is written, so the examples get the screen's language."""
    language: str = draft.tables["site"]["language"]
    if names := _PROGRAM_NAMES.get({"no": "nb"}.get(language, language)):
        draft.tables["programs"] = {
            key: program | {"name": name}
            for (key, program), name in zip(_PROGRAMS.items(), names, strict=True)
        }


def _hours(draft: Draft) -> None:
    def span(answer: str) -> Table:
        return {"opening_hours": [{"hours": hours_of(answer)}]}

    draft.ask("Hours when machines may run", "7-22", "rules", span)


def _machines(draft: Draft) -> None:
    washers = ask("Washers", "1", lambda count: _count(count, 1))
    dryers = ask("Dryers", "1", lambda count: _count(count, 0))
    click.echo(_DRIVERS)

    def fitting(answer: str) -> str:
        driver = one_of(answer, ["pulse", "hold-to-start", "hold-to-end", "timer", "advise"])
        _room(washers, dryers, driver, [])
        return driver

    driver = ask("Driver", "pulse", fitting)

    def room(answer: str) -> Table:
        wires = [one_of(word, [*_WIRES, "none"]) for word in answer.replace(",", " ").split()]
        return _room(washers, dryers, driver, [wire for wire in _WIRES if wire in wires])

    spare_pins = len(_OUTPUT_PINS + _INPUT_PINS) - (washers if DRIVERS[driver].has_relay else 0)
    default = " ".join(_WIRES[: spare_pins // (washers + dryers)]) or "none"
    if left_out := _WIRES[spare_pins // (washers + dryers) :]:
        click.echo(f"One header has too few pins to add {', '.join(left_out)} too; docs/boxes.md has a way.")
    draft.ask("Further wires at each machine (button, running, led, or none)", default, "machines", room)
    if DRIVERS[driver].has_own_timer:
        _timer(draft)


def _timer(draft: Draft) -> None:
    def of_washers(question: str, default: str, keys: Callable[[str], Table]) -> None:
        def washers(answer: str) -> Table:
            return {
                name: machine | {"wiring": wiring | {"timer": wiring.get("timer", {}) | keys(answer)}}
                for name, machine in draft.tables["machines"].items()
                if DRIVERS[(wiring := machine["wiring"])["driver"]].has_own_timer
            }

        draft.ask(question, default, "machines", washers)

    def steps(answer: str) -> Table:
        if not re.fullmatch(r"[0-9]{1,4}([, ]+[0-9]{1,4})*", answer):
            raise ValueError("give whole minutes, like 60 or 180 360 540")
        minutes = [int(word) for word in re.findall(r"[0-9]+", answer)]
        return {"minutes": minutes} if minutes[1:] else {"step_minutes": minutes[0]}

    question = "Does the timer count down to the start or to the end (start-in, finish-in)"
    of_washers(question, "start-in", lambda kind: {"kind": kind.lower()})
    of_washers("Its step in minutes, or each delay that it takes, like 180 360 540", "60", steps)
    if "step_minutes" in draft.tables["machines"]["washer-1"]["wiring"]["timer"]:
        of_washers(
            "Its longest delay in hours", "20", lambda hours: {"max_minutes": round(60 * number(hours))}
        )


def _phases(draft: Draft) -> None:
    for name, machine in draft.tables["machines"].items() if "fuse_a" in draft.tables["site"] else ():

        def connected(answer: str, name: str = name, machine: Table = machine) -> Table:
            lines = answer.upper().replace(",", " ").split()
            return {name: machine | ({} if lines == ["UNKNOWN"] else {"lines": lines})}

        draft.ask(f"The phases of {name}, like L1 or L1 L2 L3", "unknown", "machines", connected)


def _plugs(draft: Draft) -> None:
    kind = choose("Smart plugs that measure the machines", ["none", "shelly", "tasmota", "zigbee2mqtt"])
    if kind == "none":
        return
    for name, machine in draft.tables["machines"].items():

        def plugged(topic: str, name: str = name, machine: Table = machine) -> Table:
            plug = {} if topic.lower() == "none" else {"plug": {"kind": kind, "topic": topic}}
            return {name: machine | {"wiring": machine["wiring"] | plug}}

        default = f"zigbee2mqtt/{name}" if kind == "zigbee2mqtt" else name
        draft.ask(
            f"MQTT topic of the plug of {name}, as set in the plug, or none", default, "machines", plugged
        )


def _meter(draft: Draft) -> None:
    if draft.country:
        click.echo(draft.country.meter)
    source = choose("The building's meter", ["none", "p1", "han", "shelly-3em"])
    if source == "none":
        return
    key, question, default = (
        ("device", "Its serial port", "/dev/ttyUSB0")
        if source in ("p1", "han")
        else ("topic", "Its MQTT prefix", None)
    )
    draft.ask(question, default, "meter", lambda place: {"source": source, key: place, "max_kw": 1})
    draft.ask("The size of the grid connection in kW", "43", "meter", lambda kw: {"max_kw": number(kw)})
    if source == "han":
        question = "The ratio of its current transformers, like 40 for 200/5 A, or 1 if it has none"
        draft.ask(question, "1", "meter", lambda ratio: {"transformer_ratio": number(ratio)})


def _broker(draft: Draft) -> None:
    has_plugs = any("plug" in machine["wiring"] for machine in draft.tables["machines"].values())
    if not has_plugs and "topic" not in draft.tables.get("meter", {}):
        del draft.tables["mqtt"]
        return

    def address(answer: str) -> Table:
        match = re.fullmatch(r"([^:]+):([0-9]{1,5})", answer)
        return {"host": match[1], "port": int(match[2])} if match else {"host": answer}

    draft.ask("The MQTT broker, as HOST or HOST:PORT", "localhost", "mqtt", address)
    login = draft.ask(
        "Its user name", "none", "mqtt", lambda user: {"username": None if user == "none" else user}
    )
    if "username" in login:
        draft.ask("Its password", None, "mqtt", lambda password: {"password": password})


def _room(washers: int, dryers: int, driver: str, wires: list[str]) -> Table:
    machines: Table = {
        f"{kind}-{index}": {
            "kind": kind,
            "programs": _PROGRAMS_OF[kind],
            "wiring": {"driver": driver if kind == "washer" else "advise"},
        }
        for kind, count in (("washer", washers), ("dryer", dryers))
        for index in range(1, count + 1)
    }
    wirings = [machine["wiring"] for machine in machines.values()]
    relays = [wiring for wiring in wirings if DRIVERS[wiring["driver"]].has_relay]
    free = [*_OUTPUT_PINS[len(relays) :]]
    if len(relays) > len(_OUTPUT_PINS) or len(wires) * len(wirings) > len(free) + len(_INPUT_PINS):
        raise ValueError("the Pi has too few pins for that. Choose less now, and add boards or boxes later")
    for wiring, pin in zip(relays, _OUTPUT_PINS, strict=False):
        wiring |= {"relay_pin": pin} | ({"pulse_ms": 100} if driver == "pulse" else {})
    free = [*_INPUT_PINS, *free]
    for wire in wires:
        for wiring in wirings:
            wiring[f"{wire}_pin"] = free.pop(0)
    return machines


def _count(answer: str, least: int) -> int:
    if not re.fullmatch(r"[0-9]{1,3}", answer) or not least <= int(answer) <= _MOST_OF_A_KIND:
        raise ValueError(f"give a whole number from {least} to {_MOST_OF_A_KIND}")
    return int(answer)


def _slug(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name.lower().translate(_PLAIN_LETTERS))
    plain = plain.encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall(r"[a-z0-9]+", plain))[:40] or "laundry"
