"""The one place where the parts are wired together and run."""

import logging
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from edge import runtime
from edge.config import Config
from edge.config.sections import MessageSettings, PlannerSettings, WebSettings
from edge.control.background import in_thread
from edge.control.clock import SystemClock
from edge.control.command_queue import CommandQueue
from edge.control.controller import Controller, Dependencies
from edge.control.inputs.load_history import SiteMeter
from edge.control.scheduling.scheduler import Solver
from edge.control.snapshot import Snapshot
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR
from edge.language import preload
from edge.password import Password
from edge.planning.solve import Effort
from edge.planning.worker import Worker
from edge.store.folder import locked, open_store
from edge.store.store import Store
from edge.web.server import Backend, compile_screen, serving
from firmware_bridge.broker import Broker, Link
from firmware_bridge.devices.registry import open_device
from firmware_bridge.home_assistant.settings import open_client
from firmware_bridge.journal import Journal
from firmware_bridge.meters import open_meter
from firmware_bridge.mixed import open_box
from firmware_bridge.systemd import Watchdog, stop_signal

log = logging.getLogger(__name__)

# A database that cannot be repaired must not keep the service restarting, since the buttons need it.
_LEAST_UPTIME_S = 600


@dataclass(frozen=True)
class Interfaces:
    """How people and programs reach the controller. `press` is the demo's physical button."""

    web: WebSettings
    messages: MessageSettings = field(default_factory=MessageSettings)
    home_assistant: bool = True
    press: Callable[[str], None] | None = None


def run(config: Config, journal: Journal, ready: Callable[[], None]) -> None:
    runtime.drop_loading_caches()
    # Jinja and Babel each need several MB for a moment. Done now, all that follows uses that memory again.
    compile_screen()
    preload(config.site.language)
    while _run_once(config, journal, ready):
        log.error("The database is damaged. Beginning again, to repair it")


def _run_once(config: Config, journal: Journal, ready: Callable[[], None]) -> bool:
    """Whether it is to be run again."""
    site, clock = config.room, SystemClock()
    with ExitStack() as stack:
        store = stack.enter_context(own_store(config.site.state_dir))
        link, meter = stack.enter_context(linked(config.mqtt, site)), SiteMeter()
        home_assistant = stack.enter_context(open_client(config.home_assistant, clock.monotonic))
        if config.meter:
            from edge.control.inputs.meter import BillingMeter

            source = stack.enter_context(
                closing(open_meter(config.meter, link, clock.monotonic, home_assistant))
            )
            meter = BillingMeter(source, config.meter.max_kw, clock)
        dependencies = Dependencies(
            clock,
            config.wirings,
            partial(open_box, config.wirings, link, site.id, clock.monotonic, home_assistant=home_assistant),
            config.feeds(clock),
            stack.enter_context(solver_process(config.planner)),
            in_thread,
            meter,
            random.random,
            link,
            config.equipment,
            {
                one.id: open_device(
                    one.id,
                    one.device,
                    link,
                    site.id,
                    clock.now,
                    clock.monotonic,
                    home_assistant,
                    one.rating(site.network),
                )
                for one in config.assets
            },
            makes_forecasts=True,
            quick_plans=in_thread,
            journal=journal,
            openadr=config.openadr,
            second_place=config.second_place,
        )
        interfaces = Interfaces(config.web, config.messages, bool(config.mqtt and config.mqtt.home_assistant))
        return serve(
            site, store, dependencies, interfaces, lambda commands: commands.wait(1 - time.time() % 1), ready
        )


def serve(
    site: Site,
    store: Store,
    dependencies: Dependencies,
    interfaces: Interfaces,
    pause: Callable[[CommandQueue], None],
    ready: Callable[[], None] = lambda: None,
) -> bool:
    """Ticks until SIGTERM or Ctrl-C, calling `pause` between ticks, or gives True for a damaged database."""
    stop, watchdog = stop_signal(), Watchdog()
    repair_from_s = time.monotonic() + _LEAST_UPTIME_S
    messages, web, ntfy = interfaces.messages, interfaces.web, None
    with closing(Controller(site, store, dependencies)) as controller:
        command_queue = controller.command_queue
        followers = {"the nightly thinning of the database": _housekeeper(store.path)}
        if messages.ntfy or messages.webhook:
            from edge.web.messages import Channel, Messenger, Ntfy, Webhook

            token = messages.ntfy_token.get_secret_value() if messages.ntfy_token else None
            ntfy = Ntfy(messages.ntfy, token, bool(web.lan_url)) if messages.ntfy else None
            channels: list[Channel | None] = [ntfy, Webhook(messages.webhook) if messages.webhook else None]
            for channel in filter(None, channels):
                messenger = Messenger(channel, controller.jobs_at_start, time.sleep)
                followers[f"the messages by {type(channel).__name__.lower()}"] = messenger.update
        controller.tick()
        if dependencies.link:
            from edge.mqtt.gateway import Gateway

            followers["the MQTT topics"] = Gateway(
                dependencies.link, command_queue, interfaces.home_assistant
            ).update
            dependencies.link.open()
        password = Password(store.path.parent) if store.path else None
        reader = partial(Store, store.path, read_only=True)
        with serving(
            Backend(command_queue, reader, interfaces.press, password, web.lan_url, ntfy), web.port, web
        ) as url:
            if web.lan_url:
                log.info("Phones are served at %s", web.lan_url)
            log.info("%s is ready at %s", site.name, url)
            runtime.settle()
            ready()
            plan = None
            while not stop.is_set():
                watchdog.feed()
                for part, follow in followers.items():
                    with controller.barrier(part):
                        follow(command_queue.snapshot)
                pause(command_queue)
                controller.tick()
                if plan is not (plan := controller.scheduler.plan):
                    runtime.give_back_memory()
                if (
                    store.is_damaged
                    and command_queue.snapshot.safe_to_restart
                    and time.monotonic() > repair_from_s
                ):
                    return not stop.is_set()
    return False


def _housekeeper(path: Path | None) -> Callable[[Snapshot], None]:
    """Thins the database once a day, at about three at night in Europe."""
    done_day: int | None = None
    thinning: Future[None] | None = None

    def work(now: int) -> None:
        from edge.reports.archive import thin

        with closing(Store(path, patience_ms=5000)) as store:
            thin(store, now)

    def follow(snapshot: Snapshot) -> None:
        nonlocal done_day, thinning
        done_day, before = (snapshot.now - 2 * HOUR) // DAY, done_day
        if before is not None and done_day != before:
            thinning = in_thread(partial(work, snapshot.now))
        if thinning and thinning.done() and (error := thinning.exception()):
            raise error.with_traceback(None)  # Raised in each tick, so its traceback must not grow.

    return follow


@contextmanager
def linked(broker: Broker | None, site: Site) -> Iterator[Link | None]:
    """Not yet open, so that `online` is true only once requests are heard."""
    if broker is None:
        yield None
        return
    with closing(Link(broker, f"laundry/{site.id}/online")) as link:
        yield link


@contextmanager
def own_store(folder: Path) -> Iterator[Store]:
    with locked(folder), closing(open_store(folder, int(time.time()))) as store:
        yield store


@contextmanager
def solver_process(settings: PlannerSettings) -> Iterator[Solver]:
    with closing(Worker()) as worker:
        yield Solver(worker, Effort(settings.time_limit_seconds, cbc_path=settings.cbc_path), self_test=True)
