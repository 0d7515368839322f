"""PPO for bidding: whole runs, no critic, and credit for the outcome where that is valid.

Some sellers read only whether a buyer won. The trainer knows each period's price, which the
policy does not, and given that price a noisy bid is a coin. With the coin's likelihood in PPO's
ratio, in place of the bid's density, a period whose price is far from the bid adds no noise and can
be dropped. Where the bid itself matters, to the seller or to a rival, the density stays.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from pytorch_optimizer import SOAP
from scipy.special import expit
from stable_baselines3 import PPO
from torch.nn.functional import logsigmoid

from baselines.rules import Baseline
from corp_env.arrays import Floats
from corp_env.compiling import compiled
from corp_env.market.definition import Market, market_of
from corp_env.measuring.evaluation import batches, play
from corp_env.simulation.simulator import Simulator
from corp_env.simulation.spaces import MULTIPLIERS
from training.learning.network import BidNetwork, Singles
from training.learning.recipes import credits_outcomes
from training.learning.vec_env import GROUP, decision_rows
from training.random_streams import Stream

_SMALL = {"early": 2**13, "even": 2**15}  # by focus: the samples that are worth a second pass
_PER_EPOCH = 1000
_SHARE, _FLOOR = 0.4, 1e-3  # even training: the noise as a share of the action, and its least
_USUAL_GAP = 0.15  # from the value to the price, as a share of the value
_REACH = 5  # a price this many noise scales from the mean bid all but fixes the outcome


def winning_actions(played: Simulator, rows: Any) -> Floats:
    """(runs, rows): the least action that would have won, or NaN if every action does the same."""
    prices, values = played.learner.prices[:, rows], played.draws.values[:, rows, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = prices / values
    open_ = (values > 0) & (needed > 0) & (needed < 2) & (prices <= played.market.known.max_bid)
    if played.market.action == "discrete":  # a bid is rounded to the nearest multiplier
        above = np.searchsorted(MULTIPLIERS, needed).clip(1, len(MULTIPLIERS) - 1)
        needed = (MULTIPLIERS[above - 1] + MULTIPLIERS[above]) / 2
    return np.where(open_, needed - 1, np.nan)


def action_unit(market: Market) -> float:
    """1, or less where prices lie so close to the value that the usual noise would swamp them."""
    rows = decision_rows(market)[:1024]
    if not len(rows):
        return 1.0
    played = play(None, market, next(batches(market, 16, [0, 0, Stream.PILOT])), rows[-1] + 1)
    gaps = np.abs(winning_actions(played, rows))
    gaps = gaps[gaps > 0]
    return round(float(np.clip(np.median(gaps) / _USUAL_GAP, 0.01, 1)), 6) if len(gaps) else 1.0


def advantages(played: Simulator, rows: Any, group: int = GROUP) -> Floats:
    """(runs, rows): utility from each row on, discounted to it, less that of the rest of its group.

    Unless rivals react, prices are fixed up to the next refit. What truthful bids would earn at
    them is then no action's doing, and is left out.
    """
    market, seat, span = played.market, played.learner, slice(played.row)
    utilities = seat.utilities(span)
    returns = _discounted(utilities, market.gamma)[:, rows]
    if not market.rivals_react:
        surplus = np.maximum(played.draws.values[:, span, 0] - seat.prices[:, span], 0)
        onward, waits = _discounted(surplus, market.gamma), market.schedule.to_effect[rows]
        returns -= (
            onward[:, rows] - market.gamma**waits * onward[:, np.minimum(rows + waits, played.row)]
        )
    groups = returns.reshape(-1, group, len(rows))
    return (groups - groups.mean(axis=1, keepdims=True)).reshape(returns.shape)


def offsets(values: Floats, gaps: Floats, scales: Floats, won: Any, group: int = GROUP) -> Floats:
    """What to add to the advantages, so that each win counts as if it had cost the mean bid.

    `gaps` run from the mean action to the least that wins. The policy will bid without noise, and
    a small change of that bid wins or loses only prices right at it. Left as they are, the prices
    within reach of the noise pull the bid off, by the noise's variance times the slope of their
    log density. In a thick market that loses more than lies can gain.
    """
    surprise = won - expit(-gaps / scales)
    return np.nan_to_num(surprise * gaps) * values * (1 - 1 / group)


@compiled
def _discounted(rewards: Floats, gamma: float) -> Floats:
    """(runs, rows + 1): the discounted sum from each row on."""
    sums = np.zeros((len(rewards), rewards.shape[1] + 1))
    for run in range(len(rewards)):
        for row in range(rewards.shape[1] - 1, -1, -1):
            sums[run, row] = rewards[run, row] + gamma * sums[run, row + 1]
    return sums


class BiddingPPO(PPO):
    """Plays one batch of whole runs of a `ManipulationEnv` between updates.

    `noise` is the scale of the logistic noise on an action at the first and the last step. With
    the focus "even" it is a share of the action instead, since the best shading of a late epoch
    is too small for a fixed noise. The network's actions are added to those of `start`.
    """

    policy_aliases: ClassVar[dict[str, Any]] = {"MlpPolicy": BidNetwork}
    policy: Any
    clip_range: Any

    def __init__(
        self,
        *given: Any,
        noise: tuple[float, float],
        start: Baseline | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(*given, **keywords)
        self._noise, self._start = noise, start
        self._small = _SMALL[self.env.focus]  # type: ignore[union-attr]
        self._outcomes = credits_outcomes(market_of(self.env))
        # A second-order step finds a better policy than Adam's from the same bids.
        self.policy.optimizer = SOAP(
            self.policy.parameters(), betas=(0.9, 0.99), weight_decay=0, precondition_frequency=40
        )
        self._rng = np.random.default_rng(self.seed)
        self._samples: list[torch.Tensor] = []

    def collect_rollouts(self, env: Any, callback: Any, *_: Any, **__: Any) -> bool:
        """Fill `_samples`: the inputs, the mean action, the noise's scale, the target and the
        advantage. The target is the action taken, or the least that wins and the side taken."""
        callback.on_rollout_start()
        first, last = (self.policy.unit * one for one in self._noise)
        size = last * (first / last) ** max(1 - self.num_timesteps / self._total_timesteps, 0)
        floor = _FLOOR * self.policy.unit
        steps: list[tuple[Any, ...]] = []

        def bid(observations: Singles) -> Floats:
            inputs = self.policy.inputs(observations)
            mean = self.policy.forward(inputs).numpy()
            base = self._start.multipliers(observations) - 1 if self._start else np.zeros(len(mean))
            scale = np.full(len(mean), size)
            if env.focus == "even":
                scale = _SHARE * (np.minimum(np.abs(mean + base), 0.3) + floor * size / last)
            action = base + mean + scale * self._rng.logistic(size=len(mean))
            steps.append((inputs.numpy(), mean, scale, base, action))
            return action

        with torch.inference_mode():
            played, rows = env.play_run(bid)
        inputs, means, scales, bases, actions = map(np.stack, zip(*steps, strict=True))
        self.num_timesteps += means.size
        needed, values = winning_actions(played, rows).T, played.draws.values[:, rows, 0].T
        gaps, won = needed - bases - means, actions >= needed
        gains = advantages(played, rows, env.group).T
        gains += offsets(values, gaps, scales, won, env.group)
        targets, sides, kept = actions, np.where(won, 1.0, -1.0), np.ones(means.shape, dtype=bool)
        if self._outcomes:
            targets, kept = needed, np.abs(gaps) < _REACH * scales
        if env.focus == "even":  # a small deviation flips few outcomes, and each is worth little
            gains /= scales + 3 * floor
            self._balance(rows, gains, kept)
        else:  # late periods keep a little weight, so that the policy stays sensible there
            gains *= (env.market.gamma**rows + 0.01)[:, None]
        columns = (inputs, means, scales, targets - bases, sides, gains)
        self._samples = [torch.as_tensor(one[kept], dtype=torch.float32) for one in columns]
        going = callback.on_step()
        callback.on_rollout_end()
        return bool(going)

    def _balance(self, rows: Any, gains: Floats, kept: Any) -> None:
        """In place, give every epoch's gains one spread, and no epoch many more samples than
        the long ones have."""
        epochs = np.frexp(rows + 1)[1]
        for epoch in np.unique(epochs):
            own = epochs == epoch
            sample = gains[own][kept[own]]
            if len(sample) > 1 and sample.std() > 0:
                gains[own] /= sample.std()
            if self._outcomes:
                kept[own] &= self._rng.random(kept[own].shape) * len(sample) < _PER_EPOCH

    def _log_likelihood(self, mean: Any, scale: Any, target: Any, side: Any) -> torch.Tensor:
        z = (mean - target) / scale
        return logsigmoid(side * z) if self._outcomes else 2 * logsigmoid(z) - z

    def train(self) -> None:
        """PPO's clipped update."""
        self._update_learning_rate(self.policy.optimizer)
        inputs, means, *coin, gains = self._samples
        if len(gains) < 2 or not gains.std() > 0:
            return
        gains = gains / gains.std()
        before, clip = self._log_likelihood(means, *coin), self.clip_range(1)
        # A large rollout holds few markets for its size, and a second pass would overfit them.
        for _ in range(self.n_epochs if len(gains) < self._small else 1):
            for part in torch.randperm(len(gains)).chunk(max(1, len(gains) // self.batch_size)):
                now = self._log_likelihood(self.policy(inputs[part]), *(c[part] for c in coin))
                ratio, gain = (now - before[part]).exp(), gains[part]
                loss = -torch.min(ratio * gain, ratio.clamp(1 - clip, 1 + clip) * gain).mean()
                self.policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
