"""The words of each finding of a comparison. Other tests look at the findings alone."""

from dataclasses import replace

import pytest

from training.comparing import findings

EARNINGS = findings.StrategicRevenue(revenue=52.5, gamma=0.9, lift=0.05, lift_ci=(0.04, 0.06))
WORDINGS = [
    (EARNINGS, "earns 52.5 a run, a lift of +5.0% (95% interval: +4.0% to +6.0%), at gamma 0.9."),
    (replace(EARNINGS, lift=None, doubt=0.1), "it earns 52.5 a run, at gamma 0.9."),
    (replace(EARNINGS, among_several_gammas=True), "at gamma 0.9, where it does worst."),
    (replace(EARNINGS, is_worst_round=True), "so that is its worst round after the first."),
    (replace(EARNINGS, unequal_seat=2), "treats seat 2 otherwise, so it may earn less."),
    (replace(EARNINGS, doubt=0.012), "could move the lift by another 1.2 points."),
    (findings.UseSeller("ucb", EARNINGS), "Use ucb. With every buyer strategic"),
    (findings.BestAlternative("ucb", EARNINGS), "The best other is ucb. With every buyer"),
    (findings.KeepBaseline("flat"), "Keep flat: no seller is shown to earn more"),
    (
        findings.BaselineRevenue("flat", findings.BaselineOrigin.LOG_FLOOR, (50.0, 40.0, 50.0)),
        "The baseline is flat, the log's floor, which earns 40 or 50 a run.",
    ),
    (findings.CloseRunnersUp(("a", "b")), "not shown to earn more than a or b at every gamma."),
    (findings.Extrapolated(0.3, 8, False), "30% of its reserves are under the log's floor of 8,"),
    (findings.Extrapolated(0.3, 8, True), "since unsold lots left no row in the log."),
    (findings.OneFloorForMany("They vary."), "They vary."),
    (findings.AssumesFixedPreferences(), "preferences never change"),
    (findings.ShortTraining(2000), "trained with only 2,000 bids"),
    (findings.SomeSellerFailed(), "A seller that failed could not be recommended."),
    (findings.CellFailed("a", 0.5, "It broke."), "a at gamma 0.5: It broke."),
    (findings.SellerLeftOut("a", "It needs more."), "a is left out. It needs more."),
    (findings.LabelStandsFor("flat", "flat(floor=1)"), "flat stands for flat(floor=1)."),
    (findings.UnequalSeats(1, 0.02, (0.01, 0.03)), "gains +2.0% (95% interval: +1.0% to +3.0%)."),
    (findings.CaveatForSome(("a", "b"), findings.OneFloorForMany("Odd.")), "For a and b: Odd."),
]


@pytest.mark.parametrize(("finding", "words"), WORDINGS)
def test_wording(finding, words):
    assert words in finding.sentence()
