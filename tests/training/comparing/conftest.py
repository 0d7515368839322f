import pytest

from training.comparing import comparison, playing


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares each cell the start of a process."""
    monkeypatch.setattr(playing, "is_plain_data", lambda _: False)


@pytest.fixture
def stated(monkeypatch):
    """By class, the findings that comparisons have put into words."""
    by_class = {}
    real = comparison.sentences

    def sentences(found):
        by_class.update({type(finding): finding for finding in found})
        return real(found)

    monkeypatch.setattr(comparison, "sentences", sentences)
    return by_class
