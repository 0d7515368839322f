import errno
import importlib.util
import re
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

import corp_env

SOURCE = "from corp_env.compiling import compiled\n@compiled\ndef shift(x):\n    return x + {}\n"
STEP = 0x12345678


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a tiny compiled function afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh(step=STEP):
        (tmp_path / "tiny.py").write_text(SOURCE.format(step))
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module.shift

    return fresh


def fail(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_function_works_where_no_folder_can_be_written(load, monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", fail)
    shift = load()
    assert shift.stats.cache_path is None
    assert shift(1) == 1 + STEP


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbc", lambda data: data[:100]),
        # This one still unpickles, and would add another number.
        ("nbc", lambda data: data.replace(STEP.to_bytes(4, "little"), bytes(4))),
    ],
    ids=["empty index", "cut index", "cut data", "altered code"],
)
def test_a_damaged_file_is_replaced(load, tmp_path, suffix, damage):
    load()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    if damage(whole) == whole:
        pytest.skip("This processor's code does not hold the constant in one piece.")
    path.write_bytes(damage(whole))
    for hits in (0, 1):
        shift = load()
        assert shift.compile((numba.int64,))(1) == 1 + STEP
        assert shift.stats.cache_hits.total() == hits


def test_a_damaged_index_that_cannot_be_replaced_is_passed_over(load, tmp_path, monkeypatch):
    load()(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"?")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", fail)
    assert load()(1) == 1 + STEP


def test_a_disk_that_fills_after_the_index_brings_no_old_code_back(load, monkeypatch):
    load()(1)
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
    assert [load(step=5)(1) for _ in range(2)] == [6, 6]


def test_no_function_uses_numbas_own_cache():
    files = Path(corp_env.__file__).parent.rglob("*.py")
    assert not [path for path in files if re.search(r"\bcache=True", path.read_text("utf-8"))]


def test_a_change_in_a_module_that_a_function_depends_on_compiles_it_again(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "caller.py").write_text(
        "import callee\nfrom corp_env.compiling import compiled\n"
        "def read():\n    return callee.STEP\nread = compiled(read, depends_on=[callee])\n"
    )
    for step in (1, 2):
        (tmp_path / "callee.py").write_text(f"STEP = {step}\n")
        sys.modules.pop("caller", None)
        sys.modules.pop("callee", None)
        importlib.invalidate_caches()
        assert importlib.import_module("caller").read() == step
