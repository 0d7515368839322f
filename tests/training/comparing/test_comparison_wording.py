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
    (replace(EARNINGS, lift_ci=(None, None)), "too few runs or auctions differ"),
    (findings.ChangedSinceTheFit(), "no longer those of its log"),
    (findings.LogIsSorted("volume"), "seem to be sorted by volume"),
    (findings.PatientBuyersUntested("a"), "of a against more patient buyers failed"),
    (replace(EARNINGS, learns=False), "It earns 52.5 a run, a lift of +5.0%"),
    (
        findings.KeepForLackOfEvidence("flat", findings.NoAdvice("It is old.", "Fit again.")),
        "Keep flat: the table may not hold in your auctions, so it recommends nothing. It is old.",
    ),
    (findings.RestsOnTheLog(300, 1000, "censored", True), "the last 300 of 1,000 logged auctions"),
    (findings.RestsOnTheLog(3, 10, "eager", True), "The clearing is eager: a bid under its"),
    (findings.RestsOnAModel("lazy"), "leaves out the error of that model"),
    (findings.RefittingMakesALearner(), "timetable that buyers can guess"),
    (
        findings.LosesToPatientBuyers("a", 0.9, 0.999, -0.02, (-0.03, -0.01)),
        "looks about 1,000 auctions ahead, where one of gamma 0.9 looks about 10 auctions ahead.",
    ),
    (findings.LosesToPatientBuyers("a", 0.9, 1, -0.02, (0, 0)), "looks to the end of the run"),
    (findings.LowerFloorIsWorthTrying("flat", 0.04), "flat might have a lift of +4.0%."),
    (findings.NextCommand(needs_history=True), "--out reserves.csv --history bids.csv"),
    (findings.KnowsThePreferences(), "told the buyers' preferences"),
    (findings.PostsUnderTheFloor(), "some of them under the floors"),
    (findings.TooFewAuctionsToLearnFrom(30, 90), "not recommended on fewer than 90."),
    (findings.OneFloorForMany("They vary."), "They vary."),
    (findings.AssumesFixedPreferences(), "preferences never change"),
    (findings.ShortTraining(2000), "trained with only 2,000 bids"),
    (findings.SomeSellerFailed(), "A seller that failed could not be recommended."),
    (findings.CellFailed("a", 0.5, "It broke."), "a at gamma 0.5: It broke."),
    (findings.SellerLeftOut("a", "It needs more."), "a is left out. It needs more."),
    (findings.LabelStandsFor("flat", "flat(floor=1)"), "flat stands for flat(floor=1)."),
    (findings.CaveatForSome(("a", "b"), findings.OneFloorForMany("Odd.")), "For a and b: Odd."),
]


@pytest.mark.parametrize(("finding", "words"), WORDINGS)
def test_wording(finding, words):
    assert words in finding.sentence()


def test_a_doubt_too_small_to_print_is_left_out():
    assert replace(EARNINGS, doubt=1e-7).sentence() == EARNINGS.sentence()
