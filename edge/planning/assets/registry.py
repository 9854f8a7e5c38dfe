"""Every kind of asset. The site's file, scenarios, the live loop, replays and reports loop over `KINDS`."""

from importlib import import_module

from edge.planning.assets.asset import Asset
from edge.planning.assets.kind import AssetKind, AssetSettings

# The modules of this package that have a `KINDS`. To add an asset, add its module here.
_MODULES = (
    "battery",
    "ev",
    "heat_pump",
    "chp",
    "boiler",
    "heat_store",
    "pv",
)

KINDS: list[AssetKind] = [kind for name in _MODULES for kind in import_module(f"{__package__}.{name}").KINDS]


def kind_of(one: Asset | AssetSettings) -> AssetKind:
    """The nearest class wins, so that one kind may extend the classes of another."""
    for cls in type(one).__mro__:
        for kind in KINDS:
            if cls in (kind.asset, kind.site.model):
                return kind
    raise LookupError(f"{type(one).__name__} belongs to no registered kind of asset")
