"""Hourly outdoor temperature and sunshine from Open-Meteo."""

import json
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import Field

from edge.domain.errors import BadInput
from edge.domain.fields import Url
from edge.domain.series import Point, Series
from edge.domain.time import DAY, HOUR, Instant
from edge.feeds.checks import (
    as_feed_error,
    check_choice,
    in_order,
    in_range,
    parse_utc,
    utc_text,
    whole_hours,
)
from edge.feeds.feed import Feed, FeedError
from edge.feeds.http import download
from edge.feeds.providers.base import Weather


class _Variable(NamedTuple):
    key: str
    unit: str
    lowest: float
    highest: float
    stamped_after_s: int
    """From the start of the hour that a value stands for to the time that it is listed under."""


_VARIABLES = {
    "temperature": _Variable("temperature_2m", "°C", -90, 60, 0),
    "radiation": _Variable("shortwave_radiation", "W/m²", 0, 1500, HOUR),
}


@dataclass(frozen=True)
class OpenMeteo:
    latitude: float
    longitude: float
    quantity: Literal["temperature", "radiation"]
    url: str = "https://api.open-meteo.com"
    name = "open-meteo"

    def __post_init__(self) -> None:
        check_choice(self.name, "the quantities", self.quantity, _VARIABLES)
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 180):
            raise BadInput(f"{self.name} needs a latitude from -90 to 90 and a longitude from -180 to 180")

    def fetch(self, start: Instant, end: Instant) -> Series:
        """In °C, or in W/m² on level ground."""
        key, unit, lowest, highest, stamped_after_s = _VARIABLES[self.quantity]
        first, last = map(utc_text, whole_hours(start, end))
        place = {"latitude": self.latitude, "longitude": self.longitude}
        query = {"hourly": key, "timezone": "UTC", "start_hour": first, "end_hour": last}
        with as_feed_error(self.name):
            reply = download(self.url, "/v1/forecast", {**place, **query}, expected=[400])
            document = json.loads(reply.body)
            if reply.status == 400:
                raise FeedError(f"the request was refused with {document['reason']!r:.200}; check the clock")
            if document["hourly_units"][key] != unit:
                raise FeedError(f"the reply's {self.quantity} is not in {unit}; check url")
            ahead_s = int(in_range(document["utc_offset_seconds"], -DAY, DAY, "s from UTC")) + stamped_after_s
            starts = [parse_utc(text) - ahead_s for text in document["hourly"]["time"]]
            return in_order(
                Point(time, time + HOUR, in_range(value, lowest, highest, unit))
                for time, value in zip(starts, document["hourly"][key], strict=True)
                if value is not None
            ).between(start, end)


class OpenMeteoWeather(Weather, source=OpenMeteo.name):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    url: Url = OpenMeteo.url

    def feed(self, quantity: Literal["temperature", "radiation"]) -> Feed:
        return OpenMeteo(self.latitude, self.longitude, quantity, self.url)
