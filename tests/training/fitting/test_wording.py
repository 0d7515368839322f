"""Each finding of a fit puts its figures, and its remedy if it has one, into its sentence."""

import pytest

from training.fitting import candidate, cautions, faults, forms, outliers, valuation_choice
from training.fitting.floors import detection, floored, revenue
from training.fitting.replay import item_features, market, obstacles, order

TWO_FAULTS = (faults.NegativeValues(0.031), faults.CappedValues(0.05))
WORDING = [
    (faults.UnlikeLog(TWO_FAULTS), "resemble the log: 3.1% of its values are negative; 5% of"),
    (faults.PoorBelief(TWO_FAULTS), "sellers believe is only rough: 3.1% of"),
    (faults.BidsDiffer(0.234), "Kolmogorov distance of 0.23"),
    (faults.MeanBidDiffers(1.5), "1.5 times the log's"),
    (faults.WinningBidsDiffer(0.2), "log: its winning bids are at a distance of 0.20"),
    (faults.WinningBidsDiffer(0.2, 6), "with the 6 seats of --n-buyers"),
    (faults.LearnerWinsDiffer(0.2, 0.5), "in 20% of its auctions, against 50% in the log"),
    (faults.OneAmountPerAuction(), "final price"),
    (faults.OneBidPerAuction(), "only winners"),
    (faults.UnsupportedSeats(40), "40 buyers bid in each"),
    (faults.BidsTooFarApart(), "further apart"),
    (faults.ManyWildBids(0.07), "7% of the bids as wild"),
    (faults.ZerosLost(0.2), "20% of the bids, which are 0"),
    (faults.UnreadableBidsLost(0.2), "20% of the bids, which are negative or cannot be read"),
    (faults.RevenueDiffers(0.8), "0.80 times the log's revenue"),
    (faults.SalesDiffer(0.9, 0.7), "sells 90% of its lots, against 70% in the log"),
    (faults.AmountsAtFloor(0.25), "if they are bids, pass --bids-at-floor"),
    (faults.MeanValueUnsettled(0.3, True), "30% fits them about as well (pass --auction"),
    (faults.MeanValueUnsettled(0.3, False), "30% fits them about as well."),
    (faults.MostlyUnderFloor(0.7), "70% of the values under the floor"),
    (faults.CorrelationHidesCount(), "move together"),
    (detection.ManyZeros(0.4), "40% of the bids are 0, as under a floor. Pass --floor"),
    (detection.HeapAtLowestBid(0.4, 20), "40% of the bids are exactly 20"),
    (detection.CommonLowerEdge(20.01), "stop short at about 20,"),
    (detection.EdgeAtColumn("Reserve"), "at the column Reserve"),
    (detection.EdgeAboveFloor(20), "that was given, as under a floor. Check --floor."),
    (revenue.OneFloor(8), "one floor, 8."),
    (revenue.FlatStandIn(5, 0.001), "floor, 5, that earns as much"),
    (revenue.FlatStandIn(5, -0.49), "-49% against them"),
    (floored.ValuesExtrapolated(0.2, 0.012, True), "20% of the values lie under the floor"),
    (floored.UnsoldLotsEstimated(0.1), "has them, 10% of all, as estimated"),
    (floored.UnsoldLotsEstimated(None), "has them as estimated"),
    (floored.MissingRowsTakenAsLowBids(), "taken to have bid under the floor"),
    (floored.LowBiddersUnknown(), "whose bids fell under the floor"),
    (floored.BidsFittedSingly(), "fitted by itself"),
    (candidate.DrawnTowardsPooled(("ash", "elm")), "of ash, elm were drawn towards"),
    (outliers.KeptOut("x is far", ("line 3",)), "Kept out, since x is far: line 3."),
    (forms.ReadAsCategories("site"), "site behaves like a code"),
    (forms.MayBeCode("site"), "If it is a code, pass --categorical"),
    (valuation_choice.OtherValuationChosen("linear", "semilog"), "are linear, since semilog"),
    (cautions.MeetingsUnknown(60, 40), "60 buyers and does not say who meets whom, so 40 bid"),
    (cautions.BuyersWithoutSeat(("ash",)), "ash took no seat"),
    (cautions.LearnerBidsAlone(), "bids alone"),
    (cautions.LearnersAuctionsDiffer(3, 2.3), "have 3 bidders, and the log's 2.3"),
    (cautions.BusiestBuyerPassedOver("ash", "elm"), "so the learner is 'elm'"),
    (cautions.FewAuctions(9), "few auctions (9)"),
    (cautions.LearnerHasFewBids(9), "few bids (9)"),
    (cautions.FeaturesExplainLittle(-0.01), "explain little: 0.0%"),
    (cautions.NoiseLawFitsBadly("normal", 0.06, 0.088), "up to 0.06, and 8.8% lie past"),
    (cautions.UnequalNoise(), "much noisier"),
    (cautions.LearnerKeepsToSomeItems(10, 50), "10 in the log and 50 in the market"),
    (cautions.HeapOfBids(0.1, 300), "10% of the bids are exactly 300"),
    (cautions.NoiseIsShared(0.65), "share 65%"),
    (cautions.FeaturesVaryWithinAuctions(("rank",)), "rows differ in rank"),
    (cautions.ManyRowsDropped(0.2), "20% of the rows"),
    (cautions.ContextsSampled(50_000), "sample of 50,000"),
    (cautions.UnsoldLotsMissing(), "left no row and are not replayed"),
    (item_features.BidFeaturesLeftOut(("rank",)), "Left out of the features: rank."),
    (order.OrderedByDate("day"), "not in the order of day"),
    (order.NotInOrderOfTime("bid"), "sorted by bid"),
    (market.WildBidsReplayed(30, 0, 9.5), "30 are replayed."),
    (market.WildBidsReplayed(30, 2, 9.5), "(2) are cut to max_bid, 9.5."),
    (market.WildPricesLeftOut(1, 0.5), "(1) are not replayed. They brought 50.0%"),
    (market.LearnerSeldomAttends(0.03), "attends 3.0%"),
    (obstacles.NotReplayed("turned_off"), "was given. Fit it without --no-replay."),
]


@pytest.mark.parametrize(("finding", "words"), WORDING, ids=lambda value: type(value).__name__)
def test_a_finding_is_put_into_words(finding, words):
    assert words in finding.sentence()
