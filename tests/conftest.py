import os
import sys

import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

# Tests run side by side, and their arrays are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_users_modules(tmp_path):
    """Many tests write a `shop.py`. Left imported, one would answer for the next."""
    yield
    for name, module in list(sys.modules.items()):
        held = getattr(module, "__dict__", {})
        places = [held.get("__file__")]
        if places == [None] and "." not in name:  # a folder without __init__.py
            places = held.get("__path__", ())
        if any(str(place).startswith(str(tmp_path)) for place in places):
            del sys.modules[name]
    sys.path[:] = [folder for folder in sys.path if not str(folder).startswith(str(tmp_path))]


@pytest.fixture(autouse=True)
def plots_without_pixels(request, monkeypatch):
    """Every plot is built, but only a test marked `pixels` lays it out and paints it, which takes
    most of a small audit's time."""
    if not request.node.get_closest_marker("pixels"):
        monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: file.write(b"\x89PNG"))
