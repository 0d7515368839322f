"""A slow, direct reading of the paper, one period at a time, with SciPy's laws and optimisers.

It imports nothing from the project.
"""

import math

import numpy as np
from scipy import optimize, special, stats

FLOOR = 1e-3


class Law:
    """A SciPy distribution cut to [-bound, bound]."""

    def __init__(self, name, bound):
        self.bound = bound
        self.base = {
            "logistic": stats.logistic(0, bound / 4),
            "normal": stats.norm(0, bound / 3),
            "laplace": stats.laplace(0, bound / 4),
            "uniform": stats.uniform(-bound, 2 * bound),
        }[name]
        self.below = self.base.cdf(-bound)
        self.mass = self.base.cdf(bound) - self.below
        self.corner = self.base.ppf(self.below + FLOOR * self.mass)

    def cdf(self, z):
        return np.clip((self.base.cdf(z) - self.below) / self.mass, 0, 1)

    def sf(self, z):
        return self.cdf(-z)

    def pdf(self, z):
        return np.where(np.abs(z) <= self.bound, self.base.pdf(z) / self.mass, 0)

    def smooth_loss(self, z):
        """-log F for z up to the bound, along its tangent below the floor, and its slope."""
        inside = np.clip(z, self.corner, self.bound)
        cdf = self.cdf(inside)
        slope = -self.pdf(inside) / cdf
        return -np.log(cdf) + slope * (z - inside), slope

    def loss(self, z):
        return np.maximum(self.smooth_loss(z)[0], 0)


PSI = {
    "linear": (lambda u: u, lambda y: y),
    "semilog": (np.exp, np.log),
    "loglog": (np.exp, np.log),
    "logistic": (special.expit, special.logit),
}


def best_price(payoff, top):
    """Brute force over [0, top], polished by SciPy. 0 if no price earns anything."""
    grid = np.r_[np.geomspace(1e-9, top / 4001, 50), np.linspace(0, top, 4001)[1:]]
    best = int(np.argmax(payoff(grid)))
    if payoff(grid[best]) <= 0:
        return 0.0
    centre = grid[best]
    span = grid[np.clip([best - 1, best + 1], 0, len(grid) - 1)] - centre
    found = optimize.minimize_scalar(
        lambda d: -payoff(centre + d), bounds=span, options={"xatol": 1e-11}
    )
    return centre + found.x


def reserve(mean, laws, top, valuation="linear"):
    inverse = PSI[valuation][1]
    return best_price(
        lambda y: y * np.min([law.sf(inverse(y) - mean) for law in laws], axis=0), top
    )


def _slsqp(objective, start, constraints, bounds=None):
    return optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=[{"type": "ineq", "fun": f, "jac": j} for f, j in constraints],
        options={"ftol": 1e-14, "maxiter": 500},
    ).x


def least_squares(x, y, radius):
    free = np.linalg.lstsq(x, y, rcond=1e-9)[0] if len(x) else np.zeros(x.shape[1])
    if np.linalg.norm(free) <= radius:
        return free
    return _slsqp(
        lambda b: (((x @ b - y) ** 2).mean(), 2 * x.T @ (x @ b - y) / len(x)),
        free * radius / np.linalg.norm(free),
        [(lambda b: radius**2 - b @ b, lambda b: -2 * b)],
    )


def likelihood_loss(name, x, prices, won, beta, bound):
    """The sum over outcomes. The laws are symmetric, so 1 - F(z) = F(-z)."""
    return Law(name, 1.0).loss(np.where(won, -1, 1) * (prices - x @ beta) / bound).sum()


def maximum_likelihood(name, x, prices, won, radius, bounds):
    """(beta, noise bound) of least loss and then of least norm in (theta, alpha).

    One slack variable per outcome removes the loss's kink, so SLSQP sees a smooth problem.
    """
    law, (n, dim) = Law(name, 1.0), x.shape
    rows = np.where(won, -1.0, 1.0)[:, None] * np.c_[-x, prices]  # margins = rows @ (theta, alpha)
    size, ridge = dim + 1, 1e-7 * max(n, 1) * bounds[1] / radius
    alphas = (1 / bounds[1], 1 / bounds[0])

    def ball(v):
        return (radius * v[dim]) ** 2 - v[:dim] @ v[:dim]

    def ball_slope(v):
        return np.r_[-2 * v[:dim], 2 * radius**2 * v[dim], np.zeros(len(v) - size)]

    def total(v):  # the slack is the margin, capped at the edge of the noise
        loss, slope = law.smooth_loss(v[size:])
        return loss.sum() + ridge * v[:size] @ v[:size] / 2, np.r_[ridge * v[:size], slope]

    box = [(None, None)] * dim + [alphas]
    v = np.r_[np.zeros(dim), alphas[0], np.minimum(rows[:, -1] * alphas[0], 1)]
    capped = np.c_[rows, -np.eye(n)]
    constraints = [(ball, ball_slope)] + [(lambda v: capped @ v, lambda v: capped)] * (n > 0)
    for scale in (1e-3, 1e-1, 1, 1):
        v = _slsqp(
            lambda v, s=scale: tuple(s * part for part in total(v)),
            v,
            constraints,
            box + [(None, 1)] * n,
        )
    # All minimisers share the margins on the curved part of the loss. Among them, take the least.
    point, margins = v[:size], rows @ v[:size]
    certain = margins > 1 - 1e-7
    curved = ~certain & (margins > law.corner - 1e-7)
    straight = ~certain & ~curved
    limits = np.vstack(
        [rows[certain], -rows[straight], rows[straight].sum(axis=0), rows[curved], -rows[curved]]
    )
    needed = np.r_[
        np.ones(certain.sum()) - 1e-7,
        np.full(straight.sum(), -law.corner),
        margins[straight].sum() - 1e-8,
        margins[curved] - 1e-8,
        -margins[curved] - 1e-8,
    ]
    least = _slsqp(
        lambda v: (v @ v / 2, v),
        point,
        [(ball, ball_slope), (lambda v: limits @ v - needed, lambda v: limits)],
        box,
    )
    if (limits @ least >= needed - 1e-7).all() and ball(least) > -1e-7:
        point = least
    beta = point[:dim] / point[dim]
    return beta / max(1, np.linalg.norm(beta) / radius), 1 / point[dim]


def run(
    seller,
    noise,
    bound,
    radius,
    preferences,
    contexts,
    bids,
    exploration,
    lottery,
    clearing="lazy",
    present=None,
):
    """Replay given bids. `exploration` and `lottery` are one uniform per period each."""
    present = np.ones(bids.shape, bool) if present is None else present
    horizon, n = bids.shape
    top, law, span = radius + bound, Law(noise, bound), (bound / 2, bound)
    family = [Law(noise, b) for b in np.linspace(*span, 3)]
    informed = seller in ("clairvoyant", "robust")
    beta, scale = (preferences if informed else np.zeros_like(preferences)).copy(), [bound] * n
    won, paid = np.zeros((horizon, n), bool), np.zeros((horizon, n))
    reserves, prices = np.full((horizon, n), np.inf), np.full((horizon, n), np.inf)
    estimates, turn = np.zeros((horizon, *beta.shape)), 0

    def refit(periods):
        for i in range(n):
            attended = [t for t in periods if present[t, i]]
            if not attended and seller in ("naive", "corp"):
                continue  # they keep what they knew of him
            x, seen = contexts[attended], [t for t in attended if prices[t, i] < np.inf]
            if seller == "naive":
                beta[i] = least_squares(x, bids[attended, i], radius)
            elif seller == "scorp":
                beta[i] = least_squares(x, top * n * won[attended, i], radius)
            else:
                known = span if seller == "corp2" else (bound, bound)
                beta[i], scale[i] = maximum_likelihood(
                    noise, contexts[seen], prices[seen, i], won[seen, i], radius, known
                )

    for t in range(horizon):
        length = 2 ** int(math.log2(t + 1))
        power = {"corp2": 1 / 2, "scorp": 2 / 3}.get(seller)
        phase = math.ceil(length**power - 1e-9) if power else 0
        if seller in ("corp", "naive") and t + 1 == length > 1:
            refit(list(range(length // 2 - 1, t)))
        estimates[t] = beta
        chosen = None
        if t + 1 - length < phase:
            chosen, turn = (turn % n if seller == "corp2" else int(exploration[t] * n)), turn + 1
        elif seller == "corp" and exploration[t] < 1 / length:
            chosen = int(exploration[t] * length * n)
        winner = None
        if chosen is not None and present[t, chosen]:
            reserves[t, chosen] = prices[t, chosen] = price = lottery[t] * top
            winner = chosen if bids[t, chosen] >= price else None
        elif chosen is None:
            for i in range(n):
                laws = {"scorp": family, "robust": family, "corp2": [Law(noise, scale[i])]}
                reserves[t, i] = reserve(contexts[t] @ beta[i], laws.get(seller, [law]), top)
            counted = present[t] & ((bids[t] >= reserves[t]) | (clearing == "lazy"))
            for i in range(n):
                prices[t, i] = max([reserves[t, i], *np.delete(bids[t] * counted, i)])
            winner, price = clear(clearing, bids[t], reserves[t], present[t], lottery[t])
        if winner is not None:
            won[t, winner], paid[t, winner] = True, price
        if t + 2 - length == phase:
            refit(list(range(length - 1, t + 1)))
    return {"allocations": won, "payments": paid, "reserves": reserves, "estimates": estimates}


def clear(clearing, bids, reserves, present, lottery):
    """One auction by the letter of its rule: the winner, or None, and what he pays."""
    entered = [i for i in range(len(bids)) if present[i]]
    if clearing != "lazy":
        entered = [i for i in entered if bids[i] >= reserves[i]]
    if not entered:
        return None, 0.0
    tied = [i for i in entered if bids[i] == max(bids[entered])]
    leader = tied[int(lottery * len(tied))]
    if bids[leader] < reserves[leader]:
        return None, 0.0
    return leader, max([reserves[leader], *(bids[i] for i in entered if i != leader)])
