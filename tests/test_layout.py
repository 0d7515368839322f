import ast
import importlib
from pathlib import Path

import pytest
from importlinter.cli import lint_imports

from corp_env.moved import MOVED

ROOT = Path(__file__).parents[1]
FOLDERS = [
    path.parent
    for package in ("corp_env", "baselines", "training")
    for path in (ROOT / package).rglob("__init__.py")
]


def test_imports_run_one_way(monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.syspath_prepend(ROOT)
    assert lint_imports(no_cache=True) == 0


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_says_its_job_and_uses_no_old_path(folder):
    files = sorted(folder.glob("[!_]*.py"))
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
    gone = {p for p in MOVED if not list(ROOT.glob(p.replace(".", "/") + ".py"))}
    gone -= {".".join(one.relative_to(ROOT).parts) for one in FOLDERS}
    for path in files:
        used = {getattr(node, "module", None) for node in ast.walk(ast.parse(path.read_text()))}
        assert not used & gone, path


@pytest.mark.parametrize("path", MOVED)
def test_an_old_path_still_imports(path):
    assert importlib.import_module(path).__name__ == path
    for home in MOVED[path]:
        assert importlib.import_module(home).__file__
