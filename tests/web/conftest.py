import shutil
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from werkzeug.routing import Rule
from werkzeug.security import generate_password_hash

from edge.forecast.demand import Demand
from edge.password import Password
from edge.store.store import Store
from edge.web.server import Backend, create_app, create_lan_app
from tests.rig import Rig, hourly

LAN = "http://laundry.test:8081"
CHROMIUM_FEATURES_OFF = [
    # Each window would take a second or two to draw the menus of an address bar that nobody sees.
    "WebUIOmniboxPopup", "WebUIOmniboxAimPopup",
    # This list replaces Playwright's, so it repeats those that disturb a test or ask the internet.
    "AimEnabled", "AvoidCorsURLLoaderRestartOnRedirect", "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose", "HttpsFirstBalancedModeAutoEnable", "HttpsUpgrades", "LensOverlay",
    "MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints", "PaintHolding", "PreconnectToSearch",
    "ThirdPartyStoragePartitioning",
]  # fmt: skip


@pytest.fixture(scope="session", autouse=True)
def compiled_once():
    """Each test makes its own apps, and each app would compile the same routes anew."""
    compile_builder, builders = Rule._compile_builder, {}

    def builder(rule, append_unknown):
        key = rule.rule, repr(rule.defaults), append_unknown
        if key not in builders:
            builders[key] = compile_builder(rule, append_unknown)
        return builders[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Rule, "_compile_builder", builder)
        yield


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    """The real hash is slow on purpose. The tests in tests/cli use that one."""
    monkeypatch.setattr(
        "edge.password.generate_password_hash", partial(generate_password_hash, method="scrypt:256:8:1")
    )


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    options = {"executable_path": chromium, "args": [f"--disable-features={','.join(CHROMIUM_FEATURES_OFF)}"]}
    with sync_playwright() as playwright, playwright.chromium.launch(**options) as browser:
        yield browser


@pytest.fixture
def nobody_expected(monkeypatch):
    """A room with no history is taken to be busy, and then offers few waits."""
    monkeypatch.setattr(Demand, "queue_chance", lambda self, kind, grid, free: np.zeros(grid.slots))


@pytest.fixture
def open_room(tmp_path):
    """Opens a rig at 08:00, whose cheapest hours begin at 13:00, and a web client; with `phones`, two."""
    rigs = []

    def opened(demo=False, phones=False, **settings):
        rigs.append(rig := Rig(tmp_path, **{"prices": hourly({13: 0.1, 14: 0.5, 15: 0.5})} | settings))
        backend = Backend(
            rig.command_queue,
            partial(Store, rig.path, read_only=True),
            rig.room.press if demo else None,
            Password(tmp_path, rig.clock.monotonic),
            LAN if phones else None,
            monotonic=rig.clock.monotonic,
        )
        if phones:
            lan = create_lan_app(backend)
            lan.config["SERVER_NAME"] = LAN.removeprefix("http://")
            return rig, create_app(backend).test_client(), lan.test_client()
        return rig, create_app(backend).test_client()

    yield opened
    for rig in rigs:
        rig.close()
