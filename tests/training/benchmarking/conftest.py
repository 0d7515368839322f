from dataclasses import replace

import pytest

from corp_env.suite.tasks import SUITE


@pytest.fixture
def few_runs(monkeypatch):
    """Every task is scored on a hundredth of its runs."""
    for task in list(SUITE.values()):
        monkeypatch.setitem(SUITE, task.id, replace(task, runs=task.runs // 100))
