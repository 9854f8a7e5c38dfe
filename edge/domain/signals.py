"""The time series that come from outside, such as prices, CO2 and weather."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from edge.domain.series import Series

Signal: TypeAlias = Literal["prices", "co2", "temperature", "radiation"]

# Two sources beside the feeds: a file that someone imported, and the controller's own estimate.
IMPORT = "import"
ESTIMATE = "estimate"


def unit_of(signal: Signal, currency: str) -> str:
    return {"prices": f"{currency}/kWh", "co2": "g/kWh", "temperature": "°C", "radiation": "W/m²"}[signal]


@dataclass(frozen=True)
class Batch:
    """Values that came together."""

    signal: Signal
    unit: str
    source: str
    series: Series
    estimated: bool = False
