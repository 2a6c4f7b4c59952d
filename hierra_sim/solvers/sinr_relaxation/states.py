"""Leave each user a few values of v, its *states*, without lowering the maximum of F.

Tangents bound a user's concave term from above. With them F is linear in v_i between the points where they
cross, so it is highest at such points.
"""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from .pairwise_model import PairwiseModel


@dataclass(frozen=True)
class States:
    """Each user's states in rising order. Its first is its *base*, and the others have a variable each."""

    user: np.ndarray
    v: Floats
    # The tangents' value, and by how much that exceeds the term.
    value: Floats
    excess: Floats
    is_base: np.ndarray

    def of(self, user: int) -> slice:
        return slice(*np.searchsorted(self.user, [user, user + 1]))

    def weights(self, y: Floats) -> Floats:
        """Return the weights of all states, from those of the ones that have a variable."""
        weights = np.zeros(len(self.v))
        weights[~self.is_base] = y
        weights[self.is_base] = 1 - np.bincount(self.user, weights)
        return weights

    def likeliest(self, y: Floats) -> Floats:
        """Return for each user the v of its state with the most weight."""
        return self.v[np.lexsort((-self.weights(y), self.user))[self.is_base]]

    def quadratic(self, model: PairwiseModel) -> tuple[float, Floats, Floats]:
        """F <= constant + gains·y - yᵀ penalties y, where y marks the states that users take."""
        base, user = self.v[self.is_base], self.user[~self.is_base]
        rise, field = self.v[~self.is_base] - base[user], model.pairs @ base
        gains = self.value[~self.is_base] - self.value[self.is_base][user] - 2 * rise * field[user]
        penalties = model.pairs[np.ix_(user, user)] * np.outer(rise, rise)
        return float(self.value[self.is_base].sum() - base @ field), gains, penalties

    def mixtures(self, other: "States") -> Floats:
        """Return the matrix that takes (1, y) of the other states to that of a mixture of these with the same
        v.
        """
        weights = np.zeros((len(self.v), len(other.v)))
        for user in range(self.user[-1] + 1):
            mine, theirs = self.of(user), other.of(user)
            for row, corner in enumerate(np.eye(mine.stop - mine.start), mine.start):
                weights[row, theirs] = np.interp(other.v[theirs], self.v[mine], corner)
        weights = weights[~self.is_base]
        bases = weights[:, other.is_base]
        rises = weights[:, ~other.is_base] - bases[:, other.user[~other.is_base]]
        return np.block([[1.0, np.zeros(rises.shape[1])], [bases.sum(axis=1, keepdims=True), rises]])


@dataclass
class Grid:
    """For each user, the range of v that can win, and the rising v at which tangents touch."""

    low: Floats
    high: Floats
    tangents: list[Floats]

    @classmethod
    def around(cls, best: Floats, weight: Floats, low: Floats, high: Floats, spacing: float) -> "Grid":
        """Lay a tangent at `best`, and others ever further apart.

        The nearest overrate by weight spacing² / 4.
        """
        scale, steps = np.sqrt(2 * weight), spacing * np.cumsum(1.15 ** np.arange(40))
        offsets, tangents = np.concatenate([-steps, steps]), []
        for k, (centre, first, last) in enumerate(
            np.arcsinh([np.clip(best, low, high), low, high] / scale).T
        ):
            places = centre + offsets
            places = np.append(places[(places > first + spacing / 2) & (places < last - spacing / 2)], centre)
            tangents.append(_within(np.append(scale[k] * np.sinh(places), low[k]), low[k], high[k]))
        return cls(low, high, tangents)

    @property
    def size(self) -> int:
        return sum(len(own) + 1 for own in self.tangents)

    def states(self, model: PairwiseModel) -> States:
        parts = []
        for user, touching in enumerate(self.tangents):
            value, slope = model.term(np.array(user), touching)
            with np.errstate(all="ignore"):
                lead = (np.diff(value) - slope[1:] * np.diff(touching)) / -np.diff(slope)
            crossings = np.fmin(np.fmax(touching[:-1] + lead, touching[:-1]), touching[1:])
            v = np.concatenate([[self.low[user]], crossings, [self.high[user]]])
            # Each state is on or above the tangents on both of its sides, however the crossing was rounded.
            left, right = (value + slope * (ends - touching) for ends in (v[:-1], v[1:]))
            top = np.maximum(np.append(left, -np.inf), np.append(-np.inf, right))
            excess = top - model.term(np.array(user), v)[0]
            parts.append((np.full(len(v), user), v, top, excess, np.arange(len(v)) == 0))
        return States(*map(np.concatenate, zip(*parts, strict=True)))

    def add_tangents(self, states: States, overrated: Floats, room: int) -> None:
        """Add them at the states whose excess adds most to the bound: as many as there are users, at most."""
        users = len(self.low)
        wanted = np.zeros(len(overrated), bool)
        wanted[np.argsort(-overrated, kind="stable")[: max(min(users, room), 0)]] = True
        wanted &= overrated >= 0.3 * overrated.sum() / users
        for user in range(users):
            own = states.of(user)
            more = np.append(self.tangents[user], states.v[own][wanted[own]])
            self.tangents[user] = _within(more, self.low[user], self.high[user])

    def keep_only(self, states: States, surplus: Floats) -> None:
        """Cut off the ends of the ranges where the surplus, linear between two states, is negative."""
        for user in range(len(self.low)):
            v, own = states.v[states.of(user)], surplus[states.of(user)]
            alive = np.flatnonzero(own >= 0)
            if len(alive) and (first := alive[0]) > 0:
                crossing = np.interp(0.0, own[[first - 1, first]], v[[first - 1, first]])
                self.low[user] = min(max(self.low[user], crossing * (1 - 1e-9)), self.high[user])
            if len(alive) and (last := alive[-1]) < len(v) - 1:
                crossing = np.interp(0.0, own[[last + 1, last]], v[[last + 1, last]])
                self.high[user] = max(min(self.high[user], crossing * (1 + 1e-9)), self.low[user])


def _within(tangents: Floats, low: float, high: float) -> Floats:
    """Return those in the range, without any that nearly coincide."""
    tangents = np.sort(np.clip(tangents, low, high))
    return tangents[np.diff(tangents, prepend=-np.inf) > 1e-3 * tangents]
