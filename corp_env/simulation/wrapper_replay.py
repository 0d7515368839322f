"""A bidder that plays a batch of runs through the replayed wrappers of an environment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from corp_env.errors import InputError
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.simulation.bidder_proxy import BidderProxy, name_of
from corp_env.simulation.spaces import Reader
from corp_env.simulation.wrapper_stages import Stage, SuperSuitStage, UnsupportedStage


def check_layout(name: str, made_for: Market, market: Market) -> None:
    """Refuse a bidder that was made for other actions or observations than `market` has."""
    if made_for.action != market.action:
        raise InputError(
            f"{name} was made for action={made_for.action!r}, and this market has "
            f"action={market.action!r}. Give the market the same action mode."
        )
    if Reader.of(made_for).names != Reader.of(market).names:
        raise InputError(
            f"{name} was made for another observation layout. Match dim and information, and "
            "with transparent information the seller, to those that it was made for."
        )


class WrappedBidder(BidderProxy):
    """A bidder behind wrappers. It takes the raw observations of runs that move in lockstep."""

    def __init__(self, bidder: Bidder, stages: Sequence[Stage], market: Market) -> None:
        """`stages` replay the wrappers, innermost first. An unsupported one is refused."""
        for stage in stages:
            if isinstance(stage, UnsupportedStage):
                raise InputError(
                    f"The wrapper {stage.name} cannot be applied to a batch of runs: it "
                    f"{stage.cause}. Do its work in the predict method of a bidder of your own."
                )
        super().__init__(bidder)
        self._stages = stages
        self._market = market
        self._reader = Reader.of(market)

    def for_market(self, market: Market) -> "WrappedBidder":
        """The bidder itself. A market with other observations or actions is refused."""
        check_layout(name_of(self), self._market, market)
        return self

    def for_seat(self, market: Market, seat: int) -> "WrappedBidder":
        """The bidder as the PettingZoo agent of that seat, for wrappers that are told the agent."""
        stages = [_for_agent(stage, f"buyer_{seat}") for stage in self._stages]
        if all(new is old for new, old in zip(stages, self._stages, strict=True)):
            return self
        return WrappedBidder(self.bidder, stages, self._market)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The raw action, and a state made of the inner bidder's state and the stages' memories."""
        run_starts = episode_start is not None and np.all(episode_start)
        if state is None or run_starts:
            state = (None, [None] * len(self._stages))
        bidder_state, memories = state

        batch = self._reader.batch(observation).copy()
        new_memories = []
        for stage, memory in zip(self._stages, memories, strict=True):
            batch, new_memory = stage.observe(batch, memory)
            new_memories.append(new_memory)
        actions, bidder_state = self.bidder.predict(
            batch, state=bidder_state, episode_start=episode_start, deterministic=deterministic
        )
        for stage in reversed(self._stages):
            actions = stage.act(actions)

        if np.ndim(observation) != 2:
            actions = actions[0]
        return actions, (bidder_state, new_memories)


def _for_agent(stage: Stage, agent: str) -> Stage:
    """The stage for another PettingZoo agent. One that is not told the agent is left as it is."""
    if not isinstance(stage, SuperSuitStage) or stage.agent is None:
        return stage
    if agent not in stage.wrapper.possible_agents:
        raise InputError(
            f"This rival's wrapper {stage.name} knows no {agent}. Train him in a "
            "parallel_env where that seat is an agent."
        )
    return replace(stage, agent=agent)
