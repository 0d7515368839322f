"""Parameters too large for a float, a 32-bit integer or the memory."""

import numpy as np
import pytest
from playing import make, play

import corp_env
from corp_env import InputError

HUGE = 10**400


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        ("flat", "floor"),
        ("delayed", "floor"),
        ("corp", "floor"),
        ("leap", "margin"),
        ("scorp-welfare", "welfare"),
        ("ucb", "bonus"),
        ("ucb", "arms"),
        ("monopoly", "memory"),
    ],
)
@pytest.mark.parametrize("digits", [str(HUGE), "0x" + "f" * 5000], ids=["decimal", "hexadecimal"])
def test_the_refusal_names_the_parameter(name, parameter, digits):
    with pytest.raises(InputError, match=f"{parameter} (must be|of {name} has)") as caught:
        make(seller=f"{name}({parameter}={digits})")
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(("name", "parameter"), [("ucb", "arms"), ("monopoly", "memory")])
def test_an_estimate_that_no_memory_holds_is_refused(name, parameter):
    with pytest.raises(InputError, match=f"{parameter} must be a whole number from 1 to"):
        make(seller=f"{name}({parameter}=2000000000)")


@pytest.mark.parametrize("keywords", [{"gamma": HUGE**20}, {"preferences": [[HUGE]]}], ids=["", ""])
def test_a_keyword_of_the_market_is_refused_too(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        make(**keywords)


@pytest.mark.parametrize("parameter", ["delay", "sample"])
@pytest.mark.parametrize("periods", [2_000_000_000, HUGE], ids=["32 bits", "huge"])
def test_delayed_keeps_its_floor_if_it_waits_past_the_run(parameter, periods):
    env = make(seller=f"delayed({parameter}={periods}, floor=0.4)", horizon=40)
    observations, _, history = play(env)
    assert (history.reserves == 0.4).all()
    assert np.isfinite(observations).all()


def test_a_users_delay_and_window_may_outlast_any_run():
    class Never(corp_env.CORP):
        fit_delay = HUGE

        def windows(self, horizon):
            return [(1, 3), (4, HUGE)]

    assert not play(make(seller=Never, horizon=9))[2].estimates.any()
