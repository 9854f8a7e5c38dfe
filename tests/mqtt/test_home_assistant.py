import re

from jinja2 import StrictUndefined, Template

DEVICES = "homeassistant/device/laundry_test"


def shown(retained, device):
    """Each sensor's value, as Home Assistant renders it."""
    return {
        key: Template(one["value_template"], undefined=StrictUndefined).render(
            value_json=retained[one["state_topic"]]
        )
        for key, one in retained[f"{DEVICES}/{device}/config"]["components"].items()
        if one["platform"] == "sensor"
    }


def test_each_device_has_what_discovery_requires(room):
    configs = {topic: body for topic, body in room.retained().items() if topic.startswith("homeassistant")}
    assert len(configs) == 3
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/device(/[A-Za-z0-9_-]+){2}/config", topic)
        assert config["device"]["identifiers"] and config["origin"]["name"]
        assert (config["availability_topic"], config["payload_available"]) == ("laundry/test/online", "true")
    ids = [one["unique_id"] for config in configs.values() for one in config["components"].values()]
    assert len(set(ids)) == len(ids) == 16


def test_the_sensors_show_the_room(room):
    room.rig.wish("18:00")
    room.settle()
    retained = room.retained()
    assert shown(retained, "room") == {
        "price": "1.0",
        "co2": "None",
        "month_peak": "0.0",
        "month_saved": "0.0",
    }
    assert shown(retained, "machine_dryer-1")["planned_start"] == "None"
    assert shown(retained, "machine_washer-1") == {
        "state": "waiting",
        "reason": "None",
        "planned_start": "2026-01-15T13:00:00+01:00",
        "expected_end": "2026-01-15T14:00:00+01:00",
        "energy": "0.0",
    }
    assert "waiting" in retained[f"{DEVICES}/machine_washer-1/config"]["components"]["state"]["options"]


def test_the_button_starts_a_waiting_job(room):
    button = room.retained()[f"{DEVICES}/machine_washer-1/config"]["components"]["start"]
    job = room.rig.wish("18:00")
    room.ask(button["command_topic"].removeprefix("laundry/test/"), button["payload_press"])
    assert room.rig.job(job).state == "running"
