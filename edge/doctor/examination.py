"""Which checks a site gets, and running them side by side within a time limit."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from edge.config import Config
from edge.control.background import in_thread
from edge.doctor import chargers, computer, devices, feeds, https
from edge.doctor.finding import Finding, Level
from edge.doctor.risks import risks
from edge.domain.errors import BadInput, Refused
from edge.domain.tariff_end import RENEW, running_out
from edge.domain.time import Clock, local
from edge.store.folder import locked
from edge.web.certificate import Certificate
from firmware_bridge.box import BoxError
from firmware_bridge.connections.base import by_connection

LIMIT_S = 30.0

Check = tuple[str, Callable[[], Iterable[Finding]]]
Notices = Callable[[], list[dict[str, str]]]  # the running service's, each with a `code` and a `detail`

_SERVICE_SAYS = "The service says: "
_READ_LOG = "Read its log with `journalctl -u laundry`."
_NOTICES_THAT_ARE_NO_FAULT = ("estimated", "gave-way", "car", "unarmed")
_NOTICES: dict[str, tuple[str, Level, str]] = {
    "clock": ("clock", "failed", computer.SET_CLOCK),
    "disk": ("disk", "failed", computer.FREE_DISK),
    "solver": ("solver", "failed", computer.INSTALL_CBC),
    "wiring": (
        "pins",
        "failed",
        f"{devices.CHECK_WIRES} For a plug, board or box, check its power and network.",
    ),
    "meter": ("meter", "failed", devices.CHECK_METER),
    "device": ("devices", "warning", devices.CHECK_DEVICE),
    "broker": ("broker", "failed", devices.CHECK_BROKER),
    "feed": ("feeds", "warning", _READ_LOG),
    "openadr": ("openadr", "warning", _READ_LOG),
    "database": ("database", "warning", _READ_LOG),
}
_ORDER = (
    "service",
    "clock",
    "solver",
    "pins",
    "database",
    "backup",
    "disk",
    "feeds",
    "tariff",
    "openadr",
    "broker",
    "home-assistant",
    "meter",
    "devices",
    "https",
)


def examine(config: Config, clock: Clock, notices: Notices, tick: Callable[[float], None]) -> list[Finding]:
    """`tick` is called with the share of the checks that is done, from 0 to 1."""
    checks = list(_checks_that_disturb_nothing(config, clock))
    with ExitStack() as stack:
        try:
            # The lock keeps the service from starting while a check uses its serial port.
            if config.site.state_dir.is_dir():
                stack.enter_context(locked(config.site.state_dir))
        except (BadInput, OSError):
            checks.append(("service", partial(_as_the_service_sees_it, config, notices)))
        else:
            checks += _checks_of_devices(config, clock)
        findings = list(_run(checks, tick))
    return sorted(_told_once(findings), key=lambda finding: _ORDER.index(finding.check))


def _told_once(findings: list[Finding]) -> Iterator[Finding]:
    """The service's notices repeat why the broker or Home Assistant is away, which has a line of its own."""
    causes = {one.detail: one.check for one in findings if one.check in ("broker", "home-assistant")}
    for finding in findings:
        if finding.detail.startswith(_SERVICE_SAYS):
            notice = finding.detail.removeprefix(_SERVICE_SAYS)
            if causes.get(notice) == finding.check:
                continue
            for cause, check in causes.items():
                notice = notice.replace(cause, f"see the check `{check}`.")
            finding = replace(finding, detail=_SERVICE_SAYS + notice)
        yield finding


def _checks_that_disturb_nothing(config: Config, clock: Clock) -> Iterator[Check]:
    """These may run beside the service."""
    site = config.site
    fix = "Change the wiring, unless you have dealt with this."
    yield "clock", partial(computer.time_of_day, site, clock)
    yield "solver", partial(computer.solver, config.planner.cbc_path)
    yield "pins", lambda: [Finding("pins", "warning", risk, fix) for risk in risks(config)]
    yield "devices", partial(chargers.findings, config)
    yield "pins", partial(devices.timers, config.wirings)
    yield "database", partial(computer.database, site.state_dir)
    yield "backup", partial(computer.backup, site.state_dir, clock)
    if config.second_place:
        yield "backup", partial(computer.second_backup, config.second_place, clock)
    yield "disk", partial(computer.disk, site.state_dir)
    for signal, chain in config.feeds(clock).items():
        yield "feeds", partial(feeds.sources, signal, chain, clock.now(), site.timezone)
    if warning := running_out(config.tariff, local(clock.now(), site.timezone).date()):
        yield "tariff", lambda: [Finding("tariff", "warning", warning, RENEW)]
    if config.openadr:
        from edge.doctor import openadr

        yield "openadr", partial(openadr.server, config.openadr, site.currency, clock)
    if (web := config.web).lan_url and web.certificate and web.key:
        files = Certificate(web.certificate, web.key)
        yield "https", partial(https.certificate, files, web.lan_url, site.state_dir, clock.now())
    if config.mqtt:
        yield "broker", partial(devices.broker, config.mqtt)
    if config.home_assistant:
        yield "home-assistant", partial(devices.home_assistant, config.home_assistant)


def _checks_of_devices(config: Config, clock: Clock) -> Iterator[Check]:
    stopped = Finding("service", "warning", "It is not running.", "Run `sudo systemctl start laundry`.")
    yield "service", lambda: [stopped]
    for connection, wirings in by_connection(config.wirings).items():
        yield (
            "pins",
            partial(
                devices.machines, connection, wirings, config.site.id, config.mqtt, config.home_assistant
            ),
        )
    if config.meter:
        yield (
            "meter",
            partial(
                devices.meter, config.meter, config.mqtt, bool(config.site.fuse_a), config.home_assistant
            ),
        )
    if config.assets:
        yield "devices", partial(devices.building, config, clock)


def _as_the_service_sees_it(config: Config, notices: Notices) -> Iterator[Finding]:
    try:
        told = [notice for notice in notices() if notice["code"] not in _NOTICES_THAT_ARE_NO_FAULT]
    except (BadInput, Refused) as error:
        detail = f"The state folder is in use or closed to this user, so no device was checked: {error}"
        yield Finding("service", "failed", detail, f"Use sudo. {_READ_LOG}")
        return
    yield Finding("service", "ok", "It runs, and its loop ticks.")
    for notice in told:
        if notice["code"] in ("tariff", "backup"):  # The doctor checks those itself.
            continue
        check, level, fix = _NOTICES.get(notice["code"], ("service", "warning", _READ_LOG))
        yield Finding(check, level, _SERVICE_SAYS + notice["detail"], fix)
    codes = {notice["code"] for notice in told}
    if "wiring" not in codes:
        yield Finding("pins", "ok", "The service reports no fault in its pins, boards, plugs or boxes.")
    if config.meter and "meter" not in codes:
        yield Finding("meter", "ok", "The service reports no fault, as it would after two silent minutes.")
    if config.assets and "device" not in codes:
        yield Finding("devices", "ok", "The service reports no fault in the building's devices.")


def _run(checks: list[Check], tick: Callable[[float], None]) -> Iterator[Finding]:
    deadline = time.monotonic() + LIMIT_S
    running: list[Future[list[Finding]]] = [in_thread(partial(_findings, *check)) for check in checks]
    while (pending := wait(running, 0.1).not_done) and time.monotonic() < deadline:
        tick(1 - len(pending) / len(running))
    for (name, _), future in zip(checks, running, strict=True):
        if future.done():
            yield from future.result()
        else:
            fix = "Check the network and the cables, and try again."
            yield Finding(name, "failed", f"The check did not end within {LIMIT_S:g} s.", fix)


def _findings(name: str, check: Callable[[], Iterable[Finding]]) -> list[Finding]:
    try:
        return list(check())
    except BoxError as error:
        return [Finding(name, "failed", str(error), "Put that right, and run the doctor again.")]
    except Exception as error:  # An error in one check must not hide what the others found.
        return [Finding(name, "failed", f"The check broke off: {error}", "Try again with sudo.")]
