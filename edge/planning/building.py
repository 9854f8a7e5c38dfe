"""Adds a building's assets to a problem, for a scenario and for the live controller alike."""

from collections.abc import Sequence
from dataclasses import replace

from edge.planning.assets.asset import Asset, Surroundings
from edge.planning.assets.district import District, HeatNetwork
from edge.planning.assets.registry import kind_of
from edge.planning.problem import Problem


def with_assets(
    problem: Problem,
    around: Surroundings,
    assets: Sequence[Asset],
    district: District | None,
    export_limit_kw: float | None,
) -> Problem:
    ordered = sorted(assets, key=lambda asset: kind_of(asset).fit_order)
    can_dump = any(kind_of(asset).can_dump_heat for asset in assets)
    heat = (
        HeatNetwork(district, around.grid, around.space_kw + around.water_kw, can_dump) if district else None
    )
    return replace(
        problem, assets=tuple(ordered), heat=heat, export_limit_kw=export_limit_kw, pv_kw=around.pv_kw
    )
