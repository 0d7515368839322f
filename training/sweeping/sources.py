"""The user's files behind a market: sellers, rivals, the modules they import, and their data."""

import ast
import contextlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.plugins import home_of, is_reference, load_module, load_object
from corp_env.sellers.catalogue import user_modules

MAX_BYTES = 2**30
"""Of all the files that travel with one job."""
_OUR_PACKAGES = ("corp_env", "baselines", "training")
_INSTALLATION_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
]


def rival_references(keywords: Mapping[str, Any]) -> list[Any]:
    """The keyword `rivals` as a list, where it may also be one bidder for all seats, or missing."""
    rivals = keywords.get("rivals")
    return rivals if isinstance(rivals, list) else [rivals]


def _is_installed(path: Path) -> bool:
    """Whether a file lies in Python's own library or among its installed packages."""
    return any(path.resolve().is_relative_to(folder) for folder in _INSTALLATION_FOLDERS)


def _imported_names(path: Path, package: str) -> Iterator[str]:
    """The absolute name of all that a source file may import, at its top or in a function.

    `package` is the one that the file belongs to, against which relative imports are resolved.
    """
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
                    relative_name = "." * level + (module or "")
                    parent = importlib.util.resolve_name(relative_name, package)
                    yield from (f"{parent}.{alias.name}" for alias in names)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                yield name


def _top_level_spec(name: str) -> ModuleSpec | None:
    """Find a top-level module without importing it. None for ours and the standard library's."""
    if not name or name in _OUR_PACKAGES or name in sys.stdlib_module_names:
        return None
    spec = PathFinder.find_spec(name)
    if spec is not None:
        return spec
    if not getattr(sys.modules.get(name), "__spec__", True):
        return None  # it was imported without a spec, for which `find_spec` would raise
    return importlib.util.find_spec(name)  # an editable install has a finder of its own


def _specs_along(dotted_name: str) -> Iterator[tuple[str, ModuleSpec]]:
    """For "a.b.c", the names and specs of a, a.b and a.b.c, as far as they are modules."""
    name, *submodules = dotted_name.split(".")
    spec = _top_level_spec(name)
    while spec is not None:
        yield name, spec
        if not submodules or not spec.submodule_search_locations:
            return
        submodule = submodules.pop(0)
        name = f"{name}.{submodule}"
        spec = PathFinder.find_spec(submodule, list(spec.submodule_search_locations))


def _declared_files(owner: object) -> list[str]:
    """The names in a seller's or bidder's attribute `files`, sorted."""
    declared = getattr(owner, "files", ())
    if not isinstance(declared, list | tuple | set):
        declared = [declared]
    return sorted(os.fspath(name) for name in declared if isinstance(name, str | os.PathLike))


def _data_files_at(place: Path) -> list[Path]:
    """The file itself, or all files under a folder, without Python's bytecode."""
    paths = sorted(place.rglob("*")) if place.is_dir() else [place]
    return [path for path in paths if path.is_file() and path.suffix != ".pyc"]


@dataclass
class Sources:
    """A user's files by absolute path, in an order that does not depend on where they lie."""

    files: list[Path] = field(default_factory=list)
    """Those that travel to a worker."""
    installed: list[Path] = field(default_factory=list)
    """A seller's or bidder's own module among the installed packages, which a worker must have."""
    roots: list[Path] = field(default_factory=list)
    """The folders from which `files` are imported."""
    named: dict[str, Path] = field(default_factory=dict)
    """For each seller or rival that is named by its file: the name as typed, and the file."""

    @classmethod
    def of(cls, market: Market) -> "Sources":
        """Find the files of the seller and the rivals that the market's keywords name.

        Raises:
            InputError: If a declared file is missing, or the files are too large to send.
        """
        sources = cls()
        sources._add_seller_or_rival(market.keywords.get("seller"), market.seller)
        if is_reference(market.seller.benchmark):
            sources._add_seller_or_rival(market.seller.benchmark, market.benchmark.seller)
        for seat, rival in enumerate(rival_references(market.keywords), start=1):
            sources._add_seller_or_rival(rival, market.rivals.get(seat))
        if sum(path.stat().st_size for path in sources.files) > MAX_BYTES:
            raise InputError(
                f"The files of seller and rivals are past the limit of {MAX_BYTES >> 20:,} MiB. "
                "List fewer in `files`."
            )
        return sources

    def _add_seller_or_rival(self, given: Any, built: Any) -> None:
        """Add the files, if any, behind the keyword `given`, from which `built` was made."""
        is_policy_file = isinstance(given, str) and hasattr(built, "to_bytes")
        if is_reference(given):
            self._add_users_class(given, built)
        elif is_policy_file:
            self.named[given] = Path(given).resolve()
            self.files.append(self.named[given])

    def _add_users_class(self, reference: str, built: Any) -> None:
        """Add the code and the data behind "module:Name" or "file.py:Name"."""
        home = home_of(reference)
        path = Path(getattr(load_module(home), "__file__", None) or "").absolute()
        if home.endswith(".py"):
            self.named[reference] = path
            self._add_source_file(path)
        else:
            self._add_module(home)
        for module in user_modules(reference, built):
            module_file = Path(str(module.__file__))
            if _is_installed(module_file):
                self.installed.append(module_file)
        for owner in (load_object("class", reference), built):
            for name in _declared_files(owner):
                self._add_data(name, path.parent, reference)

    def _add_module(self, dotted_name: str) -> None:
        """Add a module and the packages above it, unless they are installed."""
        for name, spec in _specs_along(dotted_name):
            path = Path(spec.origin or "").absolute()
            if not spec.has_location or _is_installed(path):
                continue
            if spec.submodule_search_locations is None:
                package = name.rpartition(".")[0]
                root = path.parents[name.count(".")]
            else:  # the file is a package's __init__.py
                package = name
                root = path.parents[name.count(".") + 1]
            if root not in self.roots:
                self.roots.append(root)
            self._add_source_file(path, package)

    def _add_source_file(self, path: Path, package: str = "") -> None:
        """Add a Python file, and in turn all that it imports."""
        if path in self.files:
            return
        self.files.append(path)
        for name in _imported_names(path, package):
            self._add_module(name)

    def _add_data(self, name: str, source_folder: Path, reference: str) -> None:
        """Add a declared file or folder, from beside the source and from the working folder."""
        places = [Path(os.path.abspath(folder / name)) for folder in (source_folder, Path.cwd())]
        if not any(place.exists() for place in places):
            raise InputError(f"{reference} lists {name} in `files`, but {places[0]} is missing.")
        for place in places:
            for path in _data_files_at(place):
                if path not in self.files:
                    self.files.append(path)
