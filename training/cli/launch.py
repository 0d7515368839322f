"""What the `corp-env` script runs.

The wheel installs this file a second time, as a top-level module, so that it runs before any of
the project's packages is imported. It may import nothing of the project at the top.
"""

import gc
import importlib.util
import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _put_ours_first() -> None:
    """Move to the end of the path any folder whose `training` or `baselines` would hide ours."""
    spec = importlib.util.find_spec("corp_env")
    root = Path(spec.origin).resolve().parents[1] if spec and spec.origin else None

    def hides(folder: str) -> bool:
        found = (PathFinder.find_spec(name, [folder]) for name in ("training", "baselines"))
        return Path(folder).resolve() != root and any(one and one.origin for one in found)

    sys.path.sort(key=hides)


def main() -> int:
    """Run the command line."""
    # Torch's millions of objects make each full collection slow, and the one at exit too.
    gc.set_threshold(20_000)
    try:
        _put_ours_first()
        from training.cli import app

        return app.main()
    except KeyboardInterrupt:
        print("Stopped: interrupted.", file=sys.stderr)
        return 130
    finally:
        gc.freeze()
