"""The user's files behind a market: sellers, rivals, the modules they import, and their data."""

import ast
import contextlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.plugins import home_of, is_reference, load_module, load_object
from corp_env.sellers.catalogue import user_modules

MAX_BYTES = 2**30
_OURS = ("corp_env", "baselines", "training")
_INSTALLED = [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
]


def _installed(path: Path) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in _INSTALLED)


def _imports(path: Path, package: str) -> Iterator[str]:
    """Every module that the source may import, at its top or in a function."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # compiled, or broken and perhaps never imported
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level) if package or not level:
                with contextlib.suppress(ImportError):
                    base = importlib.util.resolve_name("." * level + (module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in names)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                yield name


def _specs(name: str) -> Iterator[tuple[str, ModuleSpec]]:
    """Of the module and the packages above it, as far as they exist. None is imported."""
    top, *parts = name.split(".")
    if not top or top in _OURS or top in sys.stdlib_module_names:
        return
    spec = PathFinder.find_spec(top)
    if spec is None and getattr(sys.modules.get(top), "__spec__", True):
        spec = importlib.util.find_spec(top)  # an editable install has a finder of its own
    while spec is not None:
        yield top, spec
        if not parts or not spec.submodule_search_locations:
            return
        top += f".{parts[0]}"
        spec = PathFinder.find_spec(parts.pop(0), list(spec.submodule_search_locations))


@dataclass
class Sources:
    """Files by absolute path, in an order that does not depend on where they lie."""

    files: list[Path] = field(default_factory=list)
    """Those that travel to a worker."""
    installed: list[Path] = field(default_factory=list)
    """A seller's or bidder's own module among the installed packages, which a worker must have."""
    roots: list[Path] = field(default_factory=list)
    """The folders from which `files` are imported."""
    named: dict[str, Path] = field(default_factory=dict)
    """The file of each seller or rival that is named by one."""

    def _module(self, name: str) -> None:
        for full, spec in _specs(name):
            path = Path(spec.origin or "").absolute()
            if spec.has_location and not _installed(path):
                package = spec.submodule_search_locations is not None
                root = path.parents[full.count(".") + package]
                self.roots += [root] * (root not in self.roots)
                self._source(path, full if package else full.rpartition(".")[0])

    def _source(self, path: Path, package: str = "") -> None:
        if path not in self.files:
            self.files.append(path)
            for name in _imports(path, package):
                self._module(name)

    def _data(self, owner: Any, folder: Path, reference: str) -> None:
        """What `owner.files` declares, beside the source or in the working folder."""
        declared = getattr(owner, "files", ())
        names = declared if isinstance(declared, list | tuple | set) else [declared]
        for name in sorted(os.fspath(one) for one in names if isinstance(one, str | os.PathLike)):
            places = [Path(os.path.abspath(base / name)) for base in (folder, Path.cwd())]
            if not any(place.exists() for place in places):
                raise InputError(
                    f"{reference} lists {name} in `files`, but {places[0]} is missing."
                )
            for place in places:
                for path in sorted(place.rglob("*")) if place.is_dir() else [place]:
                    if path.is_file() and path not in self.files and path.suffix != ".pyc":
                        self.files.append(path)

    def _add(self, reference: Any, built: Any) -> None:
        if not is_reference(reference):
            if isinstance(reference, str) and hasattr(built, "to_bytes"):  # a policy file
                self.named[reference] = Path(reference).resolve()
                self.files.append(self.named[reference])
            return
        where = home_of(reference)
        path = Path(getattr(load_module(where), "__file__", None) or "").absolute()
        if where.endswith(".py"):
            self.named[reference] = path
            self._source(path)
        else:
            self._module(where)
        homes = (Path(str(module.__file__)) for module in user_modules(reference, built))
        self.installed += [home for home in homes if _installed(home)]
        for owner in (load_object("class", reference), built):
            self._data(owner, path.parent, reference)

    @classmethod
    def of(cls, market: Market) -> "Sources":
        """For the seller and the rivals that the market's keywords name."""
        found, rivals = cls(), market.keywords.get("rivals")
        found._add(market.keywords.get("seller"), market.seller)
        if is_reference(market.seller.benchmark):
            found._add(market.seller.benchmark, market.benchmark.seller)
        named = rivals if isinstance(rivals, list) else [rivals]
        for seat, reference in enumerate(named, 1):
            found._add(reference, market.rivals.get(seat))
        if sum(path.stat().st_size for path in found.files) > MAX_BYTES:
            raise InputError(
                f"The files of seller and rivals are past the limit of {MAX_BYTES >> 20:,} MiB. "
                "List fewer in `files`."
            )
        return found
