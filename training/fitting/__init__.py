"""From an auction log to a market: reading, a model of the bids, and the log's replay.

Features:
    - A number enters as it is, or as its logarithm or square root where that predicts held-out bids
      clearly better, and is then scaled to [0, 1]. Whole numbers become categories on the same
      test, or get a hint. A lone value of 0 or less may stand for unknown, and gets a column on the
      same test.
    - A category has one column for each level but the commonest. Levels with under 10 rows or 0.2%
      of the rows are pooled, and join the commonest if the pool is as small.
    - A date gives a trend and the weekend; the time of day if it is given; and the season if the
      log spans a year.
    - The contexts are these columns and an intercept, scaled into the unit ball. Up to 50,000 are
      kept, at random. The summary's `encoding` makes the same contexts from new items.

The model:
    - A bid is wild, and is named and kept out, if its residual from a median regression lies twice
      the width of the middle 90% outside it: about 8 standard deviations. So are a few such numbers
      in a feature. Auctions whose bids are all wild stay if they are over 1% of the log.
    - Preferences are fitted by least squares over all rows. Each buyer's departure from that is
      shrunk by empirical Bayes, and further if it would take his values outside the log's range.
    - The valuation is linear or semi-log, by five-fold held-out likelihood, unless only the other
      resembles the log. A near tie goes to linear, as does a log with over 10% zero bids. Semi-log
      drops zero bids, and both drop a few that stand apart. R^2 is on each model's own scale.
    - The noise is the named law nearest to the residuals in Kolmogorov distance, at their variance,
      unless only a slightly worse one resembles the log. A skewed law, or a narrower one for heavy
      tails, must be clearly nearer.
    - The seller's ball is 1.25 times the longest preferences, about as in the default market.
      `unit` is the mean bid, or for semi-log the lowest possible value, so that the currency
      changes nothing. `max_bid` is 1.25 times the 99.9% quantile of the bids kept.

A replay:
    - Each auction gives a row of `contexts`, `residuals` and `floors`. A residual is what turns the
      seat's mean into the logged bid. A bid that cleared is raised by about 1e-12 of the index, so
      that rounding cannot put it under an equal reserve. Under semi-log valuations a bid of 0
      without a floor counts as an absence.
    - The rows are in the order in which the auctions first appear. If there are date features and
      none runs forwards, one that runs backwards gives the order, or else the first.
    - A feature is left out if over 5% of the rows differ in it from their auction's first row.
      A date is first set to its auction's earliest.
    - The learner has seat 0. Up to 11 others keep a seat if they pay 2% of the revenue and have 20
      bids. The highest bids of the rest are dealt at random to as many shared seats as keep every
      auction's top two, unless a seat each would take no more. Sellers believe that a shared seat
      has its buyers' mean preferences, raised to fit the bids that it holds.
    - `max_bid` is raised above every floor, every second bid, and every bid that is not wild. Wild
      bids are replayed, cut to `max_bid`. An auction is left out if its second bid is wild and
      above all bids that are not. If all its bids are wild, its numbers are held within the range
      of the other auctions'.

Seats without a replay:
    With `--buyer` alone, every buyer with 5 bids gets a seat. If there are more than 8, the number
    of seats is all rows over the busiest buyer's rows. If the learner nearly always meets the same
    rivals, they take the other seats. Otherwise the rivals are sorted by strength and cut into
    bands that he meets equally often. Each seat gets a band's mean preferences, and the rest of
    their differences counts as noise. He bids on everyone's items, with a warning if that takes his
    values far from his logged bids.

When the model does not resemble the log:
    Any one of these is enough, though a small log gets more room for chance. The check is against
    the whole log, so a very strong or weak learner can fail it. For a replay they give only a note,
    except that negative or unreadable bids are lost to it too.

    - The bids are at a Kolmogorov distance above 0.1, or their mean is off by a quarter.
    - The winning bids are at a distance above 0.15, or the log has one bid to an auction.
    - The share of auctions in which the learner bids highest is off by 15 points.
    - Over 1% of the values are negative, beyond the log's share of zero bids, or over 2% are cut to
      `max_bid`.
    - An auction's bids share over 75% of their noise, or they are all one amount.
    - Over 5% of the bids are wild; or, under linear valuations, over 1% are only a long tail.
    - Over 10% of the bids are left out as negative, as unreadable, or as 0 under semi-log
      valuations. `no bid` does not count.
    - There are more than 8 seats, in a log with no `--auction` whose buyers cannot all have met.
    - Under a floor, revenue is off by 8% or the share sold by 4 points, the mean value is uncertain
      by 10%, or bids heap at the floor.
"""

from corp_env.moved import forwarding

__getattr__ = forwarding(__name__)
