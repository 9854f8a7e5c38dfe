"""Keeps the modules and classes that an earlier release's manual named importable after they have moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED_MODULES = {
    "edge.control.desk": "edge.control.command_queue",
    "edge.control.parts": "edge.control.dependencies",
    "edge.control.plant": "edge.control.building.equipment",
    "edge.control.relays": "firmware_bridge.relays",
    "edge.control.scheduler": "edge.control.scheduling.scheduler",
    "edge.control.timetable": "edge.control.jobs.due",
    "edge.control.wishes": "edge.control.jobs.admission",
    "edge.feeds.energy_charts": "edge.feeds.providers.energy_charts",
    "edge.planning.anneal": "edge.planning.search.anneal",
    "edge.planning.assets.jobs": "edge.planning.milp.jobs",
    "edge.planning.assets.phases": "edge.planning.milp.phases",
    "edge.planning.meter": "edge.planning.milp.grid_connection",
    "edge.planning.polish": "edge.planning.search.polish",
    "edge.planning.soft_peaks": "edge.planning.search.soft_peaks",
}
RENAMED_CLASSES = {"Plant": "Equipment", "Desk": "CommandQueue", "Parts": "Dependencies"}


class _FormerNames(Loader):
    """An import hook, which Python asks only for a module that it cannot find as a file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MOVED_MODULES[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})
        vars(module).update({old: names[new] for old, new in RENAMED_CLASSES.items() if new in names})


def install() -> None:
    sys.meta_path.append(_FormerNames())
