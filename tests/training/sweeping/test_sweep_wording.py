"""The words of each finding of a sweep. Other tests look at the findings alone."""

import pytest

from training.sweeping import findings


@pytest.mark.parametrize(
    ("finding", "words"),
    [
        (findings.MarketNote("thin", "Few rows."), "Market thin: Few rows."),
        (findings.AuditFailed("seed 0", "It broke."), "seed 0: It broke."),
        (findings.CellsReused(1, 4), "Reused 1 of 4 cells."),
        (findings.CellsOutdated(1, ("torch 2",)), "1 stored cell was computed with another"),
        (
            findings.CellsOutdated(2, ("a 1", "b 2")),
            "were computed with another version (a 1, b 2)",
        ),
        (findings.CellsNoLongerListed(3), "no longer lists 3 of the earlier sweep's cells"),
    ],
)
def test_wording(finding, words):
    assert words in finding.sentence()
