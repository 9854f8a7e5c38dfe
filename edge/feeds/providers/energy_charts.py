"""European day-ahead prices in EUR from Fraunhofer ISE's Energy-Charts."""

import json
from dataclasses import dataclass

from edge.domain.fields import Url
from edge.domain.series import Point, Series
from edge.domain.time import HOUR, Instant
from edge.feeds.checks import QUARTER, as_feed_error, check_choice, in_order, price_per_kwh, whole_hours
from edge.feeds.feed import Feed, FeedError
from edge.feeds.http import download
from edge.feeds.providers.base import MarketSource

_ZONES = (
    "AT BE BG CH CZ DE-LU DK1 DK2 EE ES FI FR GR HR HU IT-Calabria IT-Centre-North IT-Centre-South IT-North "
    "IT-Sardinia IT-Sicily IT-South LT LV NL NO1 NO2 NO3 NO4 NO5 PL PT RO RS SE1 SE2 SE3 SE4 SI SK"
)
_SPELLINGS = {zone.upper(): zone for zone in _ZONES.split()}


@dataclass(frozen=True)
class EnergyCharts:
    area: str
    url: str = "https://api.energy-charts.info"
    name = "energy-charts"

    def __post_init__(self) -> None:
        check_choice(self.name, "the areas", self.area.upper(), _SPELLINGS)

    def fetch(self, start: Instant, end: Instant) -> Series:
        first, last = whole_hours(start, end)
        query = {"bzn": _SPELLINGS[self.area.upper()], "start": str(first), "end": str(last)}
        with as_feed_error(self.name):
            reply = download(self.url, "/price", query, expected=[404])
            if reply.status == 404:
                return Series.of()
            table = json.loads(reply.body)
            times = table["unix_seconds"]
            if times and table["unit"].replace(" ", "") != "EUR/MWh":
                raise FeedError("the reply's prices are not in EUR/MWh; use another source")
            if not all(0 < time < 2**33 and time % QUARTER == 0 for time in times):
                raise FeedError("the reply's times are not hours or quarters; try again later")
            return in_order(
                Point(time, time + step_s, price_per_kwh(price, "EUR"))
                for time, step_s, price in zip(times, _steps_s(times), table["price"], strict=True)
                if price is not None
            ).between(start, end)


def _steps_s(times: list[Instant]) -> list[int]:
    """The reply names only starts, and may change from hours to quarters."""
    quarters_begin = min((time - time % HOUR for time in times if time % HOUR), default=None)
    if quarters_begin is None:
        return [HOUR if len(times) > 1 else QUARTER] * len(times)
    return [HOUR if time < quarters_begin else QUARTER for time in times]


class EnergyChartsSource(MarketSource, source=EnergyCharts.name):
    url: Url = EnergyCharts.url

    def market_feed(self, currency: str) -> Feed:
        return EnergyCharts(self.area, self.url)
