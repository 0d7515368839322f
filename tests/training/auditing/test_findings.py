"""Which findings follow from which numbers, and the wording of each, once."""

import numpy as np
import pytest
from playing import make

from corp_env.measuring import ceiling
from corp_env.measuring.bound_checks import HOLDS, SUBOPTIMAL, VACUOUS, VIOLATED
from corp_env.measuring.evaluation import Evaluation
from training.auditing import bound_findings as bounds
from training.auditing import findings, verdicts
from training.auditing.doing_nothing import SimpleRevenues, doing_nothing
from training.auditing.findings import Shortfall, Standing
from training.auditing.strategy import BiddingPattern
from training.report.tables import QUANTITIES


def market(**keywords):
    return make(horizon=15, **keywords).unwrapped.market


def standing(difference, low, high):
    return findings.LearnerStanding("ppo", "shade", difference, [low, high])


WORDINGS = [
    (findings.UnlikeItsLog("It is unlike its log."), "It is unlike its log."),
    (
        findings.GainRange("corp", 0.9, 0.1, 0.25),
        "Against the seller 'corp', a strategic buyer gains at least +10.0% and at most +25.0% "
        "over truthful bidding, in this market and at gamma 0.9.",
    ),
    (findings.GainRange("corp", 0.9, 0.1, None), "at least +10.0% over truthful bidding"),
    (findings.GainUndefined("corp", 0, "ppo", 2), "is defined. The most earned is 2, by ppo"),
    (findings.EagerClearing(censored=False), "is eager: bids under their reserve are removed"),
    (findings.EagerClearing(censored=True), "and the seller never sees their amounts."),
    (findings.NobodyGained(), "None of the bidders tried gained anything"),
    (findings.StrongestBidder("ppo", 0.2, True), "is ppo, who gains +20.0%. That is a lower bound"),
    (findings.StrongestBidder("ppo", 0.2, False), "cannot tell that gain from zero"),
    (findings.RevenueUnderAttack(30, 20), "goes from 30 to 20."),
    (findings.ExactGain(0.4), "known exactly: its expected gain is +40.0%."),
    (findings.NoCeiling("a rival reacts"), "No ceiling is valid: a rival reacts."),
    (findings.CeilingWithdrawn(0.1), "The ceiling of +10.0% is withdrawn"),
    (findings.CeilingMethod(ceiling.FIXED), "so the value is his best bid."),
    (findings.CeilingMethod(ceiling.FREE), "that he can move were 0. The verdict's range runs"),
    (findings.CeilingMethod(ceiling.MONOTONE), "that he would meet if he always bid 0."),
    (findings.CeilingMethod(ceiling.HINDSIGHT), "who saw the draws in advance."),
    (findings.StrongestStrategy("ppo bids 0."), "Where his bid can matter later, ppo bids 0."),
    (findings.BidsAtLimit(0.3), "30% of those bids are at the limit"),
    (findings.NothingToLearn(), "there was nothing to learn."),
    (standing(None, None, None), "cannot compare the learner ppo with the analytic shade."),
    (standing(-0.2, -0.3, -0.1), "-20.0 points of gain (-30.0 to -10.0). More --steps"),
    (standing(-0.2, -0.5, 0.1), "That is within the noise."),
    (standing(0.1, -0.1, 0.3), "ppo was level with the best analytic bidder, shade"),
    (standing(0.2, 0.1, 0.3), "ppo beat the best analytic bidder, shade"),
    (findings.WarmStart("ppo", "shade"), "ppo started from the tuned shade"),
    (
        findings.StillLearning("ppo", "ppo", 1000),
        "1,000 bids. To go on, run again with --steps 4000.",
    ),
    (findings.StillLearning("sac-2", "sac", 10), "with --steps 40 --algorithm sac."),
    (findings.TrainingSpread("ppo", 3, 0.2, [0.1, 0.3]), "+20.0% and ranges from +10.0% to +30.0%"),
    (Shortfall(True, True, True), "less than both, even when the buyer is truthful."),
    (Shortfall(True, False, False), "less than no reserve, once the strongest bidder attacks it."),
    (
        findings.DoingNothing(3, 4, 0.5, Shortfall(False, True, True), has_rivals=False),
        "earns 3 a run with no reserve, and 4 with the best flat floor, 0.5. This seller earns "
        "less than the flat floor",
    ),
    (findings.DoingNothing(3, 4, 0.5, None, has_rivals=True), "run corp-env compare without them."),
    (
        findings.DoingNothing(3, 4, 0.5, Shortfall(True, False, True, True), False, True),
        "earns 3 a run with the market's floors alone, and 4 with the best flat floor on top of "
        "them, 0.5. This seller earns less than the market's floors alone",
    ),
    (BiddingPattern("ppo", -0.3, None, None), "ppo bids on average 30% below his value."),
    (
        BiddingPattern("ppo", 0, (0.5, 0.01, -0.2), {"early": 0.1, "late": -0.1}),
        "ppo bids 50% above his value when it is low, about his value when it is middling, and 20% "
        "below his value when it is high. Timing matters: on average he bids 10% above his value "
        "early, and 10% below his value late.",
    ),
    (bounds.BidderBounds("ppo", [], False, [], {}, {}), "in no epoch. No bound is violated."),
    (bounds.BidderBounds("ppo", [7], True, [], {}, {}), "1 epoch, and hold there. That is no test"),
    (bounds.BidderBounds("ppo", [7, 8], True, [8], {}, {}), "the paper only in epoch 8, where"),
    (
        bounds.BidderBounds("ppo", [7, 8], False, [], {"lies": [7, 8]}, {"reserve_error": [2]}),
        "2 epochs. Violated: lies (epoch 7, 8). Exceeded, but not surely by lies that pay, which "
        "refutes nothing: reserve error (epoch 2).",
    ),
    (bounds.BoundsNeverBite(1), "At gamma 1 no horizon makes the bounds bite."),
    (bounds.HorizonTooShort(0.9, 15, 4095), "a horizon of 4,095 is needed"),
    (bounds.NotThePapersAuction("the market has floors"), "their own. Here the market has floors."),
    (bounds.NotThePapersSeller(), "The paper claims no bound for this seller"),
]


@pytest.mark.parametrize(
    ("finding", "words"), WORDINGS, ids=[type(f).__name__ for f, _ in WORDINGS]
)
def test_wording(finding, words):
    assert words in finding.sentence()


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.1, None, None), Standing.UNKNOWN),
        ((0.0, None, None), Standing.LEVEL),
        ((-0.1, None, None), Standing.BEHIND_WITHIN_NOISE),
        ((-0.1, -0.2, -0.01), Standing.SURELY_BEHIND),
        ((0.1, 0.0, 0.2), Standing.LEVEL),
        ((0.1, 0.01, 0.2), Standing.AHEAD),
    ],
)
def test_a_learner_is_ahead_or_surely_behind_only_if_the_interval_says_so(numbers, expected):
    assert standing(*numbers).standing is expected


def audit_results(**changes):
    """As much of an audit's results as its verdict reads."""
    bidder = {"truthful_utility": 1, "revenue": 8, "truthful_revenue": 9}
    return {
        "bidders": [
            {**bidder, "name": "shade", "utility": 1.2, "gain": 0.2, "gain_ci": [0.15, 0.25]},
            {**bidder, "name": "ppo", "utility": 1.1, "gain": 0.1, "gain_ci": [0.05, 0.15]},
        ],
        "ceiling": {"gain": 0.5, "gain_ci": [0.4, 0.6], "method": ceiling.HINDSIGHT},
        "exact": None,
        "comparisons": [
            {"learned": "ppo", "analytic": "shade", "difference": -0.1, "difference_ci": [-1, 1]}
        ],
        "learning": [
            {
                "name": "ppo",
                "algorithm": "ppo",
                "steps": 9,
                "curve": [0],
                "start": None,
                "rising": 1,
            }
        ],
        "training_spread": [],
    } | changes


def test_the_verdict_quotes_the_safe_ends_and_the_details_do_not_repeat_it():
    results = audit_results()
    verdict = verdicts.verdict_findings(results, market())
    assert verdict == [
        findings.GainRange("corp", 0.99, at_least=0.15, at_most=0.6),
        findings.StrongestBidder("shade", 0.2, significant=True),
        findings.RevenueUnderAttack(truthful=9, attacked=8),
        standing(-0.1, -1, 1),
        findings.StillLearning("ppo", "ppo", 9),
    ]
    assert verdicts.detail_findings(results, verdict) == [findings.CeilingMethod(ceiling.HINDSIGHT)]


def test_no_training_is_doubted_where_there_is_nothing_to_learn():
    verdict = verdicts.verdict_findings(audit_results(), market(seller="clairvoyant"))
    assert verdict[3:] == [findings.NothingToLearn()]


@pytest.mark.parametrize(
    ("truthful", "attacked", "expected"),
    [
        (5, 4, None),
        (5, 2.5, Shortfall(below_no_reserve=False, below_flat=True, even_if_truthful=False)),
        (1, 0, Shortfall(below_no_reserve=True, below_flat=True, even_if_truthful=True)),
    ],
)
def test_a_seller_falls_short_of_the_simple_sellers_that_surely_earn_more(
    truthful, attacked, expected
):
    noise = np.linspace(-0.1, 0.1, 100)
    simple = SimpleRevenues(no_reserve=np.full(100, 2.0), flat=np.full(100, 3.0), floor=0.5)
    strongest = Evaluation(noise, noise, attacked + noise, truthful + noise, noise, {})
    assert doing_nothing(simple, strongest, market()).shortfall == expected


def epoch(number, paid=False, **checks):
    outcomes = dict.fromkeys(QUANTITIES, HOLDS) | checks
    return {
        "epoch": number,
        "paid": paid,
        "checks": {quantity: {"verdict": outcome} for quantity, outcome in outcomes.items()},
    }


def test_bound_checks_are_summed_up_by_bidder():
    holding = [epoch(1, lies=VACUOUS), epoch(2), epoch(3, paid=True, reserve_error=SUBOPTIMAL)]
    checks = {"a": holding, "b": [epoch(1), epoch(2, lies=VIOLATED)]}
    assert bounds.bound_findings(checks, market(seller="naive", gamma=1)) == [
        bounds.BidderBounds("a", [2, 3], True, [3], {}, {"reserve_error": [3]}),
        bounds.BidderBounds("b", [1, 2], False, [], {"lies": [2]}, {}),
        bounds.BoundsNeverBite(1),
        bounds.NotThePapersSeller(),
    ]
