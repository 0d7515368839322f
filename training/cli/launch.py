"""What the `corp-env` script runs.

The wheel installs this file a second time, as a top-level module, so that it runs before any of
the project's packages is imported. It may import nothing of the project at the top.
"""

import gc
import importlib.util
import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _has_package_named_like_ours(folder: str) -> bool:
    """Whether `training` or `baselines` could be imported from this folder."""
    for name in ("training", "baselines"):
        spec = PathFinder.find_spec(name, [folder])
        if spec and spec.origin:  # a folder without __init__.py has no origin, and hides nothing
            return True
    return False


def _put_our_packages_first() -> None:
    """Move to the end of the path any folder whose `training` or `baselines` would hide ours."""
    spec = importlib.util.find_spec("corp_env")
    our_folder = Path(spec.origin).resolve().parents[1] if spec and spec.origin else None

    def hides_ours(folder: str) -> bool:
        return Path(folder).resolve() != our_folder and _has_package_named_like_ours(folder)

    sys.path.sort(key=hides_ours)  # stable, so the other folders keep their order


def main() -> int:
    """Run the command line, and return its exit code."""
    # Torch's millions of objects make each full garbage collection slow. So collect less often than
    # Python does by default, and freeze the objects at the end, which spares the one at exit.
    gc.set_threshold(20_000)
    try:
        _put_our_packages_first()
        from training.cli import app

        return app.main()
    except KeyboardInterrupt:
        print("Stopped: interrupted.", file=sys.stderr)
        return 130
    finally:
        gc.freeze()
