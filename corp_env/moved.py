"""The module paths of earlier releases, which still import with their names.

A path that is gone becomes a stand-in for its new homes. One that is still a module or is now a
folder sets `__getattr__ = forwarding(__name__)`.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVED = {
    "corp_env.auction": ["corp_env.simulation.auction", "corp_env.simulation.buyer_statistics"],
    "corp_env.bounds": ["corp_env.measuring.bound_checks"],
    "corp_env.config": ["corp_env.market.config", "corp_env.market.tables"],
    "corp_env.declarations": [],
    "corp_env.declarations.names": ["corp_env.names"],
    "corp_env.declarations.promises": ["corp_env.promises"],
    "corp_env.draws": ["corp_env.simulation.draws"],
    "corp_env.env": ["corp_env.env", "corp_env.specs"],
    "corp_env.errors": ["corp_env.arrays", "corp_env.checks"],
    "corp_env.evaluation": [
        "corp_env.measuring.evaluation",
        "corp_env.measuring.playing",
        "corp_env.simulation.bidder_loading",
    ],
    "corp_env.intervals": ["corp_env.measuring.intervals"],
    "corp_env.keywords": ["corp_env.market.keywords", "corp_env.market.tables"],
    "corp_env.limits": ["corp_env.measuring.paper_bounds"],
    "corp_env.market": ["corp_env.market.definition", "corp_env.market.contexts"],
    "corp_env.noise": ["corp_env.values.noise"],
    "corp_env.plugins": ["corp_env.sellers.catalogue"],
    "corp_env.pricing": ["corp_env.sellers.pricing"],
    "corp_env.rendering": ["corp_env.simulation.rendering"],
    "corp_env.schedule": ["corp_env.sellers.schedule"],
    "corp_env.seat": ["corp_env.simulation.seat"],
    "corp_env.seller": ["corp_env.sellers.interface"],
    "corp_env.sellers": ["corp_env.sellers.paper", "corp_env.sellers.catalogue"],
    "corp_env.simulation.seating": [
        "corp_env.simulation.bidder_loading",
        "corp_env.simulation.market_opening",
    ],
    "corp_env.simulator": ["corp_env.simulation.simulator"],
    "corp_env.solver": ["corp_env.sellers.solver"],
    "corp_env.spaces": ["corp_env.simulation.spaces"],
    "corp_env.valuation": ["corp_env.values.valuation"],
    "training.auditing": ["training.auditing.auditor"],
    **{
        f"training.auditing.{name}": [f"training.studies.{name}"]
        for name in ("attack_regret", "bound_study", "equilibrium", "evidence", "regret_study")
    },
    "training.bound_study": ["training.studies.bound_study"],
    "training.cli": [
        "training.cli.app",
        "training.cli.options",
        "training.cli.output",
        "training.cli.attack_commands",
        "training.cli.study_commands",
        "training.cli.sweep_command",
        "training.cli.fit_command",
        "training.cli.report_command",
    ],
    "training.display": [
        "training.report.tables",
        "training.report.parts",
        "training.report.fit",
        "training.report.bodies.sweep",
    ],
    "training.fitting": ["training.fitting.fitted_market"],
    "training.fitting.log_numbers": ["training.fitting.reading.numbers"],
    "training.fitting.log_rows": ["training.fitting.reading.rows"],
    "training.fitting.log_table": ["training.fitting.reading.table"],
    "training.learning": ["training.learning.trainer", "training.learning.gradient"],
    "training.learning.policy": ["training.learning.network"],
    "training.learning.trainer": ["training.learning.gradient", "training.learning.checkpoints"],
    "training.log_numbers": ["training.fitting.reading.numbers"],
    "training.log_rows": ["training.fitting.reading.rows"],
    "training.log_table": ["training.fitting.reading.table"],
    "training.options": ["training.cli.options", "training.report.fit", "corp_env.market.config"],
    "training.plots": [
        "training.report.plots.audit",
        "training.report.plots.drawing",
        "training.report.plots.studies",
        "training.report.plots.sweep",
        "training.report.plots.fit",
    ],
    "training.policy": ["training.learning.policy", "training.learning.network"],
    "training.recipes": ["training.learning.recipes"],
    "training.record": ["training.market_record"],
    "training.regression": [
        "training.fitting.regression",
        "training.fitting.noise_laws",
        "training.fitting.scaling",
    ],
    "training.regret_study": ["training.studies.regret_study"],
    "training.report": [
        "training.report.contents",
        "training.report.parts",
        "training.report.fit",
        "training.report.bodies.sweep",
        "training.report.page",
        "training.report.terminal",
    ],
    "training.results.studies": [],
    "training.results.studies.bounds": ["training.results.bounds"],
    "training.results.studies.equilibrium": ["training.results.equilibrium"],
    "training.results.studies.regret": ["training.results.regret"],
    "training.scoring": ["training.auditing.scoring"],
    "training.settings": [
        "training.market_record",
        "training.auditing.settings",
        "corp_env.simulation.bidder_loading",
    ],
    "training.storage": ["training.report.saving"],
    "training.streams": ["training.random_streams"],
    "training.sweep_file": ["training.sweeping.sweep_file"],
    "training.sweeping": ["training.sweeping.folder"],
    "training.vec_env": ["training.learning.vec_env"],
    "training.verdicts": ["training.auditing.verdicts"],
    "training.workers": ["training.sweeping.workers"],
}
"""For each old path, the modules that now hold its names."""
RENAMED = {
    ("corp_env.config", "beside"): "relative_to_folder",
    ("corp_env.env", "Face"): "MarketHost",
    ("training.options", "gather"): "take_market_settings",
    ("training.settings", "named_bidder"): "load_bidder",
}
"""For a name of an old path that has changed too, what it is called now."""


def _home(path: str, name: str) -> tuple[ModuleType, str]:
    """The module that now holds a name of `path`, and what it is called there."""
    if not name.startswith("__"):
        new_name = RENAMED.get((path, name), name)
        for module in map(importlib.import_module, MOVED.get(path, ())):
            if new_name in vars(module):
                return module, new_name
    raise AttributeError(f"module {path!r} has no attribute {name!r}")


def forwarding(path: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that has lost names, or of a package that has lost modules."""

    def find(name: str) -> Any:
        if f"{path}.{name}" in MOVED:
            return importlib.import_module(f"{path}.{name}")
        if name.islower() and _is_submodule(path, name):
            return importlib.import_module(f"{path}.{name}")
        return getattr(*_home(path, name))

    return find


def _is_submodule(path: str, name: str) -> bool:
    folders = vars(sys.modules[path]).get("__path__")
    return bool(folders and PathFinder.find_spec(name, folders))


class _StandIn(ModuleType):
    """The module of an old path. It reads and writes its names in their new modules."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            homes = map(importlib.import_module, MOVED[self.__name__])
            return [one for home in homes for one in vars(home) if not one.startswith("_")]
        return getattr(*_home(self.__name__, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__"):
            super().__setattr__(name, value)
        else:
            setattr(*_home(self.__name__, name), value)


class Finder:
    """For the end of `sys.meta_path`, where it is asked only about paths that have no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        # A user's own package called `training` has no forwarding `__getattr__`.
        package = sys.modules.get(name.partition(".")[0])
        if name not in MOVED or not hasattr(package, "__getattr__"):
            return None
        loader: Any = self
        was_folder = any(old.startswith(f"{name}.") for old in MOVED)
        return ModuleSpec(name, loader, is_package=was_folder)

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """A stand-in has no code."""
