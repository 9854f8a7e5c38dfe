import pytest

from tests.rig import Rig


@pytest.fixture
def make(tmp_path):
    """Makes rigs, each on its own database, and closes them afterwards."""
    rigs = []

    def make(*args, **settings):
        folder = tmp_path / str(len(rigs))
        folder.mkdir()
        rigs.append(Rig(folder, *args, **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
