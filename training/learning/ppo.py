"""PPO for bidding: whole runs, no critic, and learning from wins and losses where that is valid.

Some sellers read only whether a buyer won. The trainer knows each period's price, which the
policy does not, and given that price a noisy bid is a coin. With the coin's likelihood in PPO's
ratio, in place of the bid's density, a period whose price is far from the bid adds no noise and can
be dropped. Where the bid itself matters, to the seller or to a rival, the density stays.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, cast

import numpy as np
import torch
from numpy.typing import NDArray
from pytorch_optimizer import SOAP
from scipy.special import expit
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch.nn.functional import logsigmoid

from baselines.rules import Baseline
from corp_env.arrays import Bools, Floats
from corp_env.compiling import compiled
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.simulator import Simulator
from corp_env.simulation.spaces import MULTIPLIERS
from training.learning.groups import relative_to_group
from training.learning.network import BidNetwork
from training.learning.protocols import Observations
from training.learning.recipes import LATE_WEIGHT
from training.learning.vec_env import GROUP, ManipulationEnv
from training.random_streams import Stream

Rows = NDArray[np.int64]

_NOISE_REACH = 5  # a price this many noise scales from the mean bid all but fixes the outcome
# A larger rollout holds few different draws for its size, and a second pass would overfit them.
_MOST_SAMPLES_TO_REUSE = 2**13

# For the focus "even", in which late epochs weigh as much as early ones.
_EVEN_MOST_SAMPLES_TO_REUSE = 2**15
_EVEN_SAMPLES_PER_EPOCH = 1000  # about as many as a long epoch gives
_EVEN_NOISE_SHARE = 0.4  # the noise's scale, as a share of the action's size
_EVEN_LARGEST_ACTION = 0.3  # the size beyond which the noise grows no more
_EVEN_SMALLEST_ACTION = 1e-3  # added to the size, so that a truthful policy still explores
_EVEN_WEIGHT_DAMPING = 3  # smallest actions, added to the noise by which a bid's credit is divided

# The unit of an action.
_USUAL_GAP = 0.15  # from the value to the price, as a share of the value, at which the unit is 1
_SMALLEST_UNIT = 0.01
# The gap is measured in so many truthful runs, over at most so many of the learner's rows.
_UNIT_RUNS = 16
_UNIT_ROWS = 1024


def winning_actions(played: Simulator, rows: Rows) -> Floats:
    """(runs, rows): the least action that would have won, or NaN if every action does the same."""
    prices = played.learner.prices[:, rows]
    values = played.draws.values[:, rows, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        multipliers = prices / values
    # An action in [-1, 1] bids between 0 and 2 times the value.
    within_reach = (multipliers > 0) & (multipliers < 2) & (prices <= played.market.known.max_bid)
    action_decides = (values > 0) & within_reach
    if played.market.action == "discrete":  # a bid is rounded to the nearest multiplier
        above = np.searchsorted(MULTIPLIERS, multipliers).clip(1, len(MULTIPLIERS) - 1)
        multipliers = (MULTIPLIERS[above - 1] + MULTIPLIERS[above]) / 2
    return np.where(action_decides, multipliers - 1, np.nan)


def action_unit(market: Market) -> float:
    """What to scale the network's actions and their noise by.

    It is 1, or less where prices lie so close to the value that the usual noise would swamp them.
    """
    rows = market.influence.decision_rows[:_UNIT_ROWS]
    if len(rows) == 0:
        return 1.0
    draws = next(batches(market, _UNIT_RUNS, [0, 0, Stream.PILOT]))
    truthful = play(None, market, draws, rows[-1] + 1)
    gaps = np.abs(winning_actions(truthful, rows))
    gaps = gaps[gaps > 0]  # which also drops NaN
    if len(gaps) == 0:
        return 1.0
    return round(float(np.clip(np.median(gaps) / _USUAL_GAP, _SMALLEST_UNIT, 1)), 6)


def advantages(played: Simulator, rows: Rows, group: int = GROUP) -> Floats:
    """(runs, rows): utility from each row on, discounted to it, less the mean of the run's group.

    Unless rivals react, no bid can change a price before the next refit takes effect. What truthful
    bids would earn until then is no action's doing, and is left out.
    """
    market = played.market
    so_far = slice(played.row)
    returns = _discounted_sums(played.learner.utilities(so_far), market.gamma)[:, rows]
    if not market.influence.rivals_react:
        values = played.draws.values[:, so_far, 0]
        truthful_utilities = np.maximum(values - played.learner.prices[:, so_far], 0)
        truthful_returns = _discounted_sums(truthful_utilities, market.gamma)
        waits = market.schedule.to_effect[rows]
        effect_rows = np.minimum(rows + waits, played.row)
        truthful_after_effect = market.gamma**waits * truthful_returns[:, effect_rows]
        returns -= truthful_returns[:, rows] - truthful_after_effect
    return relative_to_group(returns, group, include_own=True)


def offsets(values: Floats, gaps: Floats, scales: Floats, won: Bools, group: int = GROUP) -> Floats:
    """What to add to the advantages, so that each win counts as if it had cost the mean bid.

    The arrays and the result have one entry for each bid. `gaps` run from the mean action to the
    least that wins, and `scales` are those of the noise.

    The policy will bid without noise, and a small change of that bid wins or loses only prices
    right at it. Left as they are, the prices within reach of the noise pull the bid off, by the
    noise's variance times the slope of their log density. In a thick market that loses more than
    lies can gain.
    """
    win_chances = expit(-gaps / scales)
    surprise = won - win_chances
    shrinkage = 1 - 1 / group  # of an advantage, since a run is part of its group's mean
    return np.nan_to_num(surprise * gaps) * values * shrinkage


@compiled
def _discounted_sums(rewards: Floats, gamma: float) -> Floats:
    """(runs, rows + 1): the discounted sum of the rewards from each row on."""
    sums = np.zeros((len(rewards), rewards.shape[1] + 1))
    for run in range(len(rewards)):
        for row in range(rewards.shape[1] - 1, -1, -1):
            sums[run, row] = rewards[run, row] + gamma * sums[run, row + 1]
    return sums


@dataclass(frozen=True)
class _Choices:
    """How the actions of a batch were drawn. Arrays are (runs,), or (rows, runs) once stacked."""

    inputs: NDArray[np.float32]
    """The network's inputs, which lie along a further, last axis."""
    start_actions: Floats
    """The actions of the analytic bidder that the policy builds on, or 0 if there is none."""
    means: NDArray[np.float32]
    """What the network adds to them."""
    scales: Floats
    """The scales of the logistic noise."""
    actions: Floats
    """The sum of the start's action, the mean and the noise."""

    @classmethod
    def stacked(cls, by_row: list["_Choices"]) -> "_Choices":
        """The choices of several rows as one."""
        arrays = {
            field.name: np.stack([getattr(row, field.name) for row in by_row])
            for field in fields(cls)
        }
        return cls(**arrays)


@dataclass(frozen=True)
class _Samples:
    """The bids that one update learns from. The first axis of each tensor is the bid."""

    inputs: torch.Tensor
    means: torch.Tensor
    """The network's output when it bid."""
    scales: torch.Tensor
    targets: torch.Tensor
    """The action taken or, where only winning or losing matters, the least that wins. Both are
    net of the start's action."""
    sides: torch.Tensor
    """1 for a win, and -1 for a loss."""
    advantages: torch.Tensor


class BiddingPPO(PPO):
    """PPO that plays one batch of whole runs of a `ManipulationEnv` between updates.

    Args:
        noise: The scale of the logistic noise on an action, at the first and at the last step.
            Where the environment's focus is "even", so that late epochs weigh as much as early
            ones, the noise is a share of the action instead, since the best shading of a late
            epoch is too small for a fixed noise.
        start: An analytic bidder, to whose actions the network's are added.
        late_weight: Is added to the discount by which each bid is weighed, unless the focus is
            "even".
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": BidNetwork}
    policy: BidNetwork  # type: ignore[assignment]
    env: ManipulationEnv
    clip_range: Schedule
    _samples: _Samples

    def __init__(
        self,
        *arguments: Any,
        noise: tuple[float, float],
        start: Baseline | None = None,
        late_weight: float = LATE_WEIGHT,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._first_noise = self.policy.unit * noise[0]
        self._last_noise = self.policy.unit * noise[1]
        self._start = start
        self._late_weight = late_weight
        self._weighs_epochs_alike = self.env.focus == "even"
        self._learns_from_outcomes = self.env.market.influence.through_outcomes_only
        self._rng = np.random.default_rng(self.seed)
        # A second-order step finds a better policy than Adam's from the same bids.
        self.policy.optimizer = SOAP(
            self.policy.parameters(), betas=(0.9, 0.99), weight_decay=0, precondition_frequency=40
        )

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, *_: object, **__: object
    ) -> bool:
        """Play a batch of runs, and keep its samples for `train`. Returns whether to go on."""
        callback.on_rollout_start()
        noise = self._present_noise()
        by_row: list[_Choices] = []

        def bid(observations: Observations) -> Floats:
            by_row.append(self._draw_actions(observations, noise))
            return by_row[-1].actions

        with torch.inference_mode():
            played, rows = cast(ManipulationEnv, env).play_run(bid)
        choices = _Choices.stacked(by_row)
        self.num_timesteps += choices.actions.size
        self._samples = self._samples_of(choices, played, rows)
        goes_on = callback.on_step()
        callback.on_rollout_end()
        return bool(goes_on)

    def train(self) -> None:
        """PPO's clipped update, on the samples of the last rollout."""
        self._update_learning_rate(self.policy.optimizer)
        samples = self._samples
        count = len(samples.advantages)
        if count < 2 or not samples.advantages.std() > 0:
            return
        scaled_advantages = samples.advantages / samples.advantages.std()
        old_log_likelihood = self._log_likelihood(samples.means, slice(None))
        clip = self.clip_range(1)
        most_to_reuse = (
            _EVEN_MOST_SAMPLES_TO_REUSE if self._weighs_epochs_alike else _MOST_SAMPLES_TO_REUSE
        )
        passes = self.n_epochs if count < most_to_reuse else 1
        minibatches = max(1, count // self.batch_size)

        for _ in range(passes):
            for chosen in torch.randperm(count).chunk(minibatches):
                means = self.policy(samples.inputs[chosen])
                ratio = (self._log_likelihood(means, chosen) - old_log_likelihood[chosen]).exp()
                advantage = scaled_advantages[chosen]
                objective = torch.min(
                    ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage
                )
                self._take_gradient_step(-objective.mean())

    def _present_noise(self) -> float:
        """The noise's scale, which falls geometrically over the training."""
        share_left = max(1 - self.num_timesteps / self._total_timesteps, 0)
        return self._last_noise * (self._first_noise / self._last_noise) ** share_left

    def _draw_actions(self, observations: Observations, noise: float) -> _Choices:
        """Draw one action for each run. `noise` is the scale from `_present_noise`."""
        runs = len(observations)
        inputs = self.policy.inputs(observations)
        means = self.policy.forward(inputs).numpy()
        start_actions = self._start.multipliers(observations) - 1 if self._start else np.zeros(runs)
        if self._weighs_epochs_alike:
            sizes = np.minimum(np.abs(means + start_actions), _EVEN_LARGEST_ACTION)
            smallest = _EVEN_SMALLEST_ACTION * self.policy.unit * noise / self._last_noise
            scales = _EVEN_NOISE_SHARE * (sizes + smallest)
        else:
            scales = np.full(runs, noise)
        actions = start_actions + means + scales * self._rng.logistic(size=runs)
        return _Choices(inputs.numpy(), start_actions, means, scales, actions)

    def _samples_of(self, choices: _Choices, played: Simulator, rows: Rows) -> _Samples:
        """The samples of the played runs: each bid with its advantage, less the bids that cannot
        teach anything."""
        group = self.env.group
        values = played.draws.values[:, rows, 0].T
        least_winning = winning_actions(played, rows).T
        gaps = least_winning - choices.start_actions - choices.means
        won = choices.actions >= least_winning
        # A bid's credit is its advantage, corrected and weighted. All arrays are (rows, runs).
        credit = advantages(played, rows, group).T
        credit += offsets(values, gaps, choices.scales, won, group)

        if self._learns_from_outcomes:
            targets = least_winning
            kept = np.abs(gaps) < _NOISE_REACH * choices.scales
        else:
            targets = choices.actions
            kept = played.draws.present[:, rows, 0].T.copy()  # an absent buyer's action is void

        if self._weighs_epochs_alike:
            # A small deviation flips few outcomes, and each flip is worth little.
            credit /= choices.scales + _EVEN_WEIGHT_DAMPING * (
                _EVEN_SMALLEST_ACTION * self.policy.unit
            )
            self._balance_epochs(rows, credit, kept)
        else:
            credit *= (played.market.gamma**rows + self._late_weight)[:, None]

        def kept_tensor(array: NDArray[np.floating]) -> torch.Tensor:
            return torch.as_tensor(array[kept], dtype=torch.float32)

        return _Samples(
            inputs=kept_tensor(choices.inputs),
            means=kept_tensor(choices.means),
            scales=kept_tensor(choices.scales),
            targets=kept_tensor(targets - choices.start_actions),
            sides=kept_tensor(np.where(won, 1.0, -1.0)),
            advantages=kept_tensor(credit),
        )

    def _balance_epochs(self, rows: Rows, credit: Floats, kept: Bools) -> None:
        """Make all epochs weigh the same, by changing `credit` and `kept` in place.

        Both are (rows, runs): each bid's advantage, and whether it is learned from. Every epoch's
        advantages get the same spread. Where only winning or losing matters, an epoch with more
        samples than the long epochs have also loses some at random.
        """
        _, epochs = np.frexp(rows + 1)  # epochs double, so a period's binary exponent numbers them
        for epoch in np.unique(epochs):
            in_epoch = epochs == epoch
            sample = credit[in_epoch][kept[in_epoch]]
            if len(sample) > 1 and sample.std() > 0:
                credit[in_epoch] /= sample.std()
            if self._learns_from_outcomes:
                uniforms = self._rng.random(kept[in_epoch].shape)
                kept[in_epoch] &= uniforms * len(sample) < _EVEN_SAMPLES_PER_EPOCH

    def _log_likelihood(self, means: torch.Tensor, chosen: torch.Tensor | slice) -> torch.Tensor:
        """For the chosen samples, under a policy with these means: the log chance of the outcome,
        or else the log density of the action, up to a constant."""
        samples = self._samples
        z = (means - samples.targets[chosen]) / samples.scales[chosen]
        if self._learns_from_outcomes:
            return logsigmoid(samples.sides[chosen] * z)
        return 2 * logsigmoid(z) - z

    def _take_gradient_step(self, loss: torch.Tensor) -> None:
        """Change the network's weights by one step of the optimiser against this loss."""
        self.policy.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()
