"""Write F in a few hat functions of each user's v, as a term of each user less a quadratic form.

A user's *knots* span the v that it can have. Its hats φ are 1 at one knot, 0 at the others, and linear in
between. That of the lowest knot is left out, so that hat a belongs to the interval that ends at its knot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Floats
from ..kernels.proximal import STATES
from .pairwise_model import NormalisedNetwork, PairwiseModel, sinr_of, v_of

# The cells of an interval, on each of which a tangent bounds a user's term. Every fourth end is a state.
CELLS = 4 * (STATES - 1)
# The first knots, as multiples of a likely v.
_FIRST_KNOTS = np.array((1 / 3, 1, 3.5))
_TAIL, _IF_OFF = 10.0, 3.0
# The least SINRs are taken to be this much lower, which keeps the matrix in `_for_least_sinrs` well
# conditioned.
_ROOM = 1.02


@dataclass(frozen=True)
class Hats:
    """By hat: its user, and the two ends of its interval."""

    user: np.ndarray
    start: Floats
    knot: Floats
    # By user: the v up to which its term is about linear, and the SINR up to which it stays at its last knot.
    offset: Floats
    last_sinr: Floats

    @classmethod
    def around(cls, network: NormalisedNetwork, v: Floats, last_sinr: Floats, most: int) -> "Hats":
        """Lay knots near `v`, or near a small v for a user who is off, and ever further apart above."""
        low, offset = v_of(network.least_sinr, network.weight), np.sqrt(network.weight)
        high = v_of(last_sinr, network.weight) * np.where(last_sinr >= network.cap, 0.8, 1 + 1e-9)
        high = np.maximum(high, low * (1 + 1e-6))
        likely, knots = np.maximum(v, np.minimum(_IF_OFF * offset, high / 2)), []
        for own, least, top in zip(np.minimum(likely, high), low, high, strict=True):
            near = own * _FIRST_KNOTS
            tail = np.geomspace(near[-1], top, max(round(np.log(top / near[-1]) / np.log(_TAIL)), 0) + 1)
            inner = np.append(near, tail[1:-1])
            inner = inner[(inner > 1.5 * least) & (inner < top / 1.5)][: most // len(v) - 1]
            knots.append(np.concatenate([[least], inner, [top]]))
        user = np.repeat(np.arange(len(knots)), [len(own) - 1 for own in knots])
        start, knot = (np.concatenate([own[part] for own in knots]) for part in (np.s_[:-1], np.s_[1:]))
        return cls(user, start, knot, offset, last_sinr)

    def __len__(self) -> int:
        return len(self.user)

    @cached_property
    def first(self) -> np.ndarray:
        """Each user's first hat."""
        return np.flatnonzero(np.diff(self.user, prepend=-1))

    @cached_property
    def last(self) -> np.ndarray:
        return np.append(self.first[1:], len(self)) - 1

    @cached_property
    def has_left(self) -> np.ndarray:
        """Whether the hat before each one is of the same user."""
        return np.diff(self.user, prepend=-1) == 0

    @cached_property
    def ends(self) -> Floats:
        """By hat, the ends of its interval's cells, from 0 at its start to 1 at its knot."""
        growth = np.log1p((self.knot - self.start) / (self.start + self.offset[self.user]))[:, None]
        ends = np.expm1(growth * np.linspace(0, 1, CELLS + 1)) / np.expm1(growth)
        ends[:, -1] = 1.0
        return ends

    def v_at(self, places: Floats) -> Floats:
        return self.start[:, None] + places * (self.knot - self.start)[:, None]

    def linear(self, at_start: Floats, at_knot: Floats) -> Floats:
        """Return for each user the coefficients in (1, φ) of the function that has these values."""
        rows = np.zeros((len(self.first), len(self) + 1))
        rows[:, 0] = base = at_start[self.first]
        rows[self.user, np.arange(1, len(self) + 1)] = at_knot - base[self.user]
        return rows

    def own_form(self, matrix: Floats) -> Floats:
        """Return each user's own part of (1, φ)ᵀ matrix (1, φ), by interval as powers 0 to 2 of the place."""
        row, diagonal = 2 * matrix[0], np.diagonal(matrix)
        left_row, left, mixed = (
            np.where(self.has_left, entries, 0.0)
            for entries in (row[:-1], diagonal[:-1], np.diagonal(matrix, 1))
        )
        linear = row[1:] - left_row + 2 * (mixed - left)
        return np.array([left_row + left, linear, left - 2 * mixed + diagonal[1:]])[..., None]

    def with_knots(self, hats: np.ndarray, v: Floats) -> "Hats":
        """Return these with a further knot inside the interval of each of `hats`, which are in order."""
        knot, start = np.insert(self.knot, hats, v), np.insert(self.start, hats + 1, v)
        return Hats(np.insert(self.user, hats, self.user[hats]), start, knot, self.offset, self.last_sinr)

    def at(self, user: np.ndarray, v: Floats) -> Floats:
        """Return the hats' values where each of these users has its v, by hat and point."""
        rising = (v - self.start[:, None]) / (self.knot - self.start)[:, None]
        falling = np.where(np.append(self.has_left[1:], False)[:, None], 1 - np.roll(rising, -1, axis=0), 1.0)
        return np.where(self.user[:, None] == user, np.minimum(rising, falling).clip(0, 1), 0.0)


@dataclass(frozen=True)
class HatModel:
    """F <= Σ term_i - (1, φ)ᵀ form (1, φ) - Σ φ_a φ_b twisted_ab (cosh z_ab - 1), for some z of each pair."""

    hats: Hats
    # By hat and cell: a line that is above the user's term, at the cell's two ends.
    at_lower: Floats
    at_upper: Floats
    form: Floats
    twisted: Floats
    skew: Floats


def in_hats(network: NormalisedNetwork, model: PairwiseModel, hats: Hats) -> HatModel:
    ends = hats.v_at(hats.ends)
    middle = 0.5 * (ends[:, :-1] + ends[:, 1:])
    value, slope = model.term(hats.user[:, None], middle)
    v = hats.linear(hats.start, hats.knot)
    form, amplitude = v.T @ (model.pairs @ v) * (1 - 1e-12), hats.knot
    if network.least_sinr.any():
        by_users, by_pairs, amplitude = _for_least_sinrs(network, model, hats, v)
        value, form = value + by_users, form + by_pairs
    twisted = model.pairs[np.ix_(hats.user, hats.user)] * np.outer(amplitude, amplitude)
    at_lower, at_upper = (value + slope * (own - middle) for own in (ends[:, :-1], ends[:, 1:]))
    top = hats.knot[hats.last]
    sinr = sinr_of(top, network.weight)
    beyond = np.maximum(hats.last_sinr, sinr)
    at_upper[hats.last, -1] += network.weight * np.log1p((beyond - sinr) / (1 + sinr)) + top**2 * (
        1 / beyond - 1 / sinr
    )
    return HatModel(hats, at_lower, at_upper, form, twisted, model.skew)


def _for_least_sinrs(
    network: NormalisedNetwork, model: PairwiseModel, hats: Hats, v: Floats
) -> tuple[Floats, Floats, Floats]:
    """Raise each v by what a user at its least SINR would need, given the others' v.

    Returns what that adds to the terms and to the form, and the least raised v at each knot.
    """
    held, weight = network.least_sinr > 1e-12, network.weight[hats.user, None]
    diagonal = np.where(held, _ROOM / network.least_sinr, np.inf)
    coupling = model.pairs + np.diag(model.own)

    def g(at: Floats) -> Floats:
        return np.sqrt(weight / (1 + sinr_of(at, weight)))

    ends = hats.v_at(hats.ends)
    at_start, at_knot = g(ends[:, :1]), g(ends[:, -1:])
    residual = hats.linear(at_start[:, 0], at_knot[:, 0]) - coupling @ v
    residual[:, 0] -= model.h
    residual, matrix = residual[held], np.diag(diagonal[held]) - coupling[np.ix_(held, held)]
    rise = -np.linalg.solve(matrix, residual)
    # This holds for any rise, however well the system was solved.
    by_pairs = -rise.T @ (2 * residual + matrix @ rise)
    by_pairs -= 1e-12 * abs(rise).T @ (2 * abs(residual) + abs(matrix) @ abs(rise))
    # g falls, and so its error against the chord on a cell is at most the chord's start less its own end.
    lowest = g(ends[:, 1:])
    lowest[hats.last, -1] = np.minimum(lowest[hats.last, -1], hats.knot[hats.last] / hats.last_sinr)
    error = (at_start + hats.ends * (at_knot - at_start))[:, :-1] - lowest
    by_users = error**2 / (diagonal[hats.user, None] - 1 / sinr_of(ends[:, :-1], weight))
    raised = v.copy()
    raised[held] += rise
    is_own = np.arange(len(v))[:, None] == hats.user
    by_others = np.minimum.reduceat(np.where(is_own, 0.0, raised[:, 1:]), hats.first, axis=1)
    least = raised[:, 0] + np.minimum(by_others, 0).sum(axis=1)
    amplitude = (least[hats.user] + raised[:, 1:].T[is_own.T]) * (1 - 1e-9)
    is_positive = (least > -1e-14 * v[:, 0]) & (np.minimum.reduceat(amplitude, hats.first) >= 0)
    by_users = np.where(held[hats.user, None], by_users, 0.0)
    return by_users, 0.5 * (by_pairs + by_pairs.T), np.where(is_positive[hats.user], amplitude, 0.0)
