"""The providers that a site's file can name. Importing a provider's module registers it.

Every site imports all of them, so a provider imports its libraries inside the function that uses them.
"""

from edge.feeds.providers import (  # noqa: F401
    electricitymaps,
    elprisetjustnu,
    energidataservice,
    energy_charts,
    entsoe,
    file,
    fixed,
    open_meteo,
)
from edge.feeds.providers.base import Place, Source, Weather

__all__ = ["Place", "Source", "Weather"]
