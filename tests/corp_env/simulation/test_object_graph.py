import sys
from types import ModuleType

from corp_env.simulation.object_graph import reachable_objects


def test_the_globals_of_a_users_package_called_training_are_searched(monkeypatch, tmp_path):
    package = ModuleType("training")
    package.__file__ = str(tmp_path / "training" / "__init__.py")
    monkeypatch.setitem(sys.modules, "training", package)
    exec("MEMORY = []\ndef bid(observation): return len(MEMORY)", vars(package))
    assert any(thing is package.MEMORY for thing in reachable_objects(package.bid))
