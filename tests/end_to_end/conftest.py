import pytest


@pytest.fixture
def prices(tmp_path):
    """Two days in January, cheap only from 03:00 to 05:00 on the 15th."""
    rows = [
        f"2026-01-{15 + hour // 24}T{hour % 24:02}:00:00+01:00,{10 if hour in (3, 4) else 200}"
        for hour in range(48)
    ]
    path = tmp_path / "prices.csv"
    path.write_text("\n".join(["time,price_eur_per_mwh", *rows]))
    return path
