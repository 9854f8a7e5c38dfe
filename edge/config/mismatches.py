"""Settings that are each valid, but unlikely together. They are questioned, and never refused."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby

from edge.config.countries import OPEN_AT_ENERGY_CHARTS, country_named, country_of_area
from edge.config.model import UncheckedConfig
from edge.feeds.providers.base import MarketSource


def mismatches(config: UncheckedConfig) -> Iterator[str]:
    country = country_named(config.site.timezone.key)
    for vat, (edition, *_) in groupby(config.tariff.editions(), lambda edition: edition.tariff.vat):
        if country and vat not in (0, country.vat):
            since = "" if edition.first_day == date.min else f" from {edition.first_day}"
            usual = f"Homes in {country.names[0]} pay {country.vat * 100:g} %."
            yield f"tariff.vat: is it really {vat * 100:g} %{since}? {usual}"
    # A bidding zone can pass a border, as DE-LU does into Luxembourg.
    is_elsewhere_in_europe = not country and config.site.timezone.key.startswith("Europe/")
    markets = [source for source in config.prices.chain if isinstance(source, MarketSource)]
    for source in markets:
        other = country_of_area(source.area)
        if source is config.prices and other and other != country and not is_elsewhere_in_europe:
            zone = config.site.timezone
            yield f"prices.area: {source.area} is in {other.names[0]}. Is {zone} the right time zone?"
        if source.source == "energy-charts" and source.area not in OPEN_AT_ENERGY_CHARTS:
            instead = other.provider if other else "entsoe"
            yield f"prices: energy-charts allows only private use of {source.area}. Would {instead} do?"
