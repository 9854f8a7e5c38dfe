"""What deploy.sh needs to know about a site. Usage: python facts.py SITE_FILE FACT [BOX]

In a rollback, one release's deploy.sh runs another's facts.py. So no fact may go, and a rollback may need
none that release 0.1.0 lacks.
"""

import secrets
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from edge.config import Config, read_config
from edge.config.sections import MqttSettings
from edge.domain.errors import BadInput
from edge.store.store import DATABASE


def lines_needed(config: Config, box: str) -> str:
    """The box's machines whose run can depend on a line."""
    return ", ".join(
        name
        for name, wiring in config.wirings.items()
        if wiring.box == box and (wiring.policy.run_needs_line or wiring.pause_pin is not None)
    )


def login(config: Config) -> str:
    mqtt = _mqtt(config)
    return f"{mqtt.username}:{mqtt.password.get_secret_value() if mqtt.password else ''}"


def acl(config: Config) -> str:
    """Each box and device reaches its own topics, and the controller all of them."""
    site, mqtt = config.site.id, _mqtt(config)
    root, discovery = f"laundry/{site}", f"homeassistant/device/laundry_{site}/#"
    users: dict[str, list[str]] = defaultdict(list)
    own = users[str(mqtt.username)]
    own += [f"readwrite {root}/#", f"readwrite {discovery}"]
    for name, wiring in config.wirings.items():
        for connection in wiring.connections:
            for rule, user in connection.acl(site, name, wiring):
                (users[user] if user else own).append(rule)
    if config.meter and config.meter.needs_broker:
        own.append(rule := f"readwrite {config.meter.address}/#")
        users[f"{site}-meter"] += [rule]
    if mqtt.home_assistant:
        shown = ("online", "room", "machines/+/status", "machines/+/schedule")
        users[f"{site}-ha"] += [f"read {discovery}", f"write {root}/machines/+/start"]
        users[f"{site}-ha"] += [f"read {root}/{topic}" for topic in shown]
    return "\n".join(
        f"user {user}\n" + "".join(f"topic {rule}\n" for rule in dict.fromkeys(rules))
        for user, rules in users.items()
    )


def _mqtt(config: Config) -> MqttSettings:
    mqtt = config.mqtt
    if not (mqtt and mqtt.username and mqtt.password):
        raise BadInput(
            "The broker takes the controller's login from the site's file. Put this in it, and run again:\n\n"
            f'[mqtt]\nhost = "127.0.0.1"\nusername = "{config.site.id}"\npassword = "{secrets.token_hex(12)}"'
        )
    if ":" in mqtt.username or not (mqtt.username + mqtt.password.get_secret_value()).isprintable():
        raise BadInput("mqtt: Mosquitto takes no colon in a username, and no control character in a login")
    return mqtt


def _rows(config: Config, sql: str) -> str:
    """Plain SQL, since the database may be another release's."""
    with closing(sqlite3.connect(f"{(config.site.state_dir / DATABASE).as_uri()}?mode=ro", uri=True)) as db:
        db.text_factory = lambda cell: cell.decode(errors="replace")  # A damaged row must not hide the rest.
        return "\n".join(map(str, db.execute(sql)))


FACTS: dict[str, Callable[..., object]] = {
    "port": lambda config: config.web.port,
    "state-dir": lambda config: config.site.state_dir,
    "boxes": lambda config: "\n".join({wiring.box for wiring in config.wirings.values() if wiring.box}),
    "lines-needed": lines_needed,
    "login": login,
    "acl": acl,
    "jobs": lambda config: _rows(config, "SELECT id, state FROM jobs ORDER BY id"),
    "migrations": lambda config: _rows(config, "SELECT name FROM _sqlite_migrations ORDER BY name"),
}

if __name__ == "__main__":
    site_file, fact, *arguments = sys.argv[1:]
    try:
        print(FACTS[fact](read_config(Path(site_file)), *arguments))
    except (BadInput, sqlite3.Error) as error:
        sys.exit(str(error))
