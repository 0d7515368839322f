import threading
from types import SimpleNamespace

import pytest

from corp_env.copying import tolerant_deepcopy


@pytest.mark.parametrize("lock", [None, threading.Lock()], ids=["copyable", "with a lock"])
def test_only_what_is_named_or_cannot_be_copied_is_shared(lock):
    model = [1.0]
    original = SimpleNamespace(memory=[[2.0]], models={"mine": model}, lock=lock)
    clone = tolerant_deepcopy(original, {id(model): model})
    assert clone.memory == original.memory
    assert clone.memory[0] is not original.memory[0]
    assert clone.models is not original.models
    assert clone.models["mine"] is model
    assert clone.lock is lock


def test_what_cannot_be_copied_at_all_is_returned_itself():
    lock = threading.Lock()
    assert tolerant_deepcopy(lock) is lock
