import pytest

from edge.domain.plural import counted


@pytest.mark.parametrize(
    ("number", "text"),
    [(0, "0 hours"), (1, "1 hour"), (1.0, "1 hour"), (0.25, "0.25 hours"), (8760, "8760 hours")],
)
def test_only_one_is_singular(number, text):
    assert counted(number, "hour") == text


def test_a_large_count_is_written_in_full():
    assert counted(1_051_200, "value") == "1051200 values"
