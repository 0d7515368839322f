"""Rewards relative to a group of runs that share their random draws.

The luck of the market is the same for the whole group, so subtracting the group's mean removes it.
That lowers the variance of a policy gradient, and leaves the best policy as it was.
"""

from corp_env.arrays import Floats


def relative_to_group(rewards: Floats, group: int, *, include_own: bool = False) -> Floats:
    """Each run's reward less the mean reward of the other runs of its group.

    Args:
        rewards: (runs, ...). Every `group` consecutive runs form a group.
        group: The size of a group. A run that is alone in its group keeps its reward.
        include_own: Whether to subtract the mean of the whole group instead. The result is then
            smaller by the factor 1 - 1 / group.
    """
    if group == 1:
        return rewards
    groups = rewards.reshape(-1, group, *rewards.shape[1:])
    centred = (groups - groups.mean(axis=1, keepdims=True)).reshape(rewards.shape)
    if include_own:
        return centred
    return centred * group / (group - 1)
