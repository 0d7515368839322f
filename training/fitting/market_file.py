"""Writing a fitted market: a TOML file, and its large arrays in NumPy files beside it."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from corp_env.errors import InputError
from corp_env.market.config import FORMAT
from corp_env.market.tables import TABLE_KEYWORDS
from training import storage
from training.results.fit import FitSummary


def _array_path(out: Path, keyword: str) -> Path:
    return out.parent / f"{out.name.removesuffix('.toml')}.{keyword}.npy"


def market_paths(out: Path, log: Path | None) -> list[Path]:
    """Every file that a fit may write. None of them may be the log."""
    paths = [out, *(_array_path(out, keyword) for keyword in TABLE_KEYWORDS)]
    if log is not None and any(path.resolve() == log.resolve() for path in paths):
        raise InputError(f"--out would replace the log {log}. Choose another name.")
    return paths


def write_market(out: Path, keywords: dict[str, Any], summary: FitSummary) -> None:
    """Write all of the market's files or none, and remove the arrays of a market it replaces."""
    table = {"format": FORMAT, **keywords, "fit": summary}
    files: dict[Path, bytes | str] = {}
    stale = []
    for keyword in TABLE_KEYWORDS:
        path = _array_path(out, keyword)
        if keyword in keywords:
            content = io.BytesIO()
            np.save(content, keywords[keyword])
            files[path] = content.getvalue()
            table[keyword] = path.name
        else:
            stale.append(path)
    files[out] = tomli_w.dumps(storage.plain(table))
    storage.write_together(files, stale)
