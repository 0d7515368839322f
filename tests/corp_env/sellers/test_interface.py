import numpy as np
import pytest
from playing import make, play

import corp_env
from corp_env.errors import InputError
from corp_env.sellers.catalogue import make_seller
from corp_env.sellers.interface import declared


def test_a_window_made_without_masks_has_everybody_present_and_seen():
    zeros = np.zeros((2, 5))
    window = corp_env.Auctions(0, 1, np.zeros((2, 5, 3)), zeros, zeros, zeros, zeros > 0, zeros, id)
    assert window.present.tolist() == window.seen.tolist() == [[True] * 5] * 2


def test_a_seller_that_reads_outcomes_learns_who_was_present_but_not_what_was_seen():
    class Curious(corp_env.CORP):
        reads = "outcomes"

        def fit(self, market, auctions):
            assert auctions.present.all()
            return auctions.seen

    with pytest.raises(InputError, match=r"auctions\.seen, which its `reads` declaration"):
        play(make(seller=Curious, horizon=3))


def test_an_online_seller_is_monotone_until_a_subclass_brings_new_code():
    class Pooled(corp_env.OnlineSeller):
        monotone = True

        def reserves(self, context):
            return 0.5

    class Renamed(Pooled):
        pass

    class Rewritten(Pooled):
        def reserves(self, context):
            return 0.25

    found = [declared(make_seller(kind), "monotone") for kind in (Pooled, Renamed, Rewritten)]
    assert found == [True, True, False]
