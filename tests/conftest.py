from pathlib import Path

import pytest
from hypothesis import settings

from tests.broker import Mosquitto

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

pytest_plugins = ["tests.speed"]


@pytest.fixture
def shared():
    """The folder of outside material beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the shared cases and data beside the checkout")
    return folder


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
