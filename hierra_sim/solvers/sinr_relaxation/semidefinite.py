"""Seek the best certificate, by ADMM in single precision on the doubly non-negative relaxation.

X holds the second moments of (1, φ), and Z those of the hats that have a phase. Each step moves them to where
each user and each pair would have them, and then back to the positive semidefinite matrices.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...checks import Complexes, Floats
from ..kernels import proximal
from ..kernels.runtime import cache, structs
from ..lapack import eigh
from .certificate import FREQUENCY, SERIES, Certificate, turns
from .hats import CELLS, HatModel

Map = Callable[..., Iterable[Any]]
_OVER_RELAXATION = 1.85
_STRIDE = CELLS // (proximal.STATES - 1)


def load_kernels() -> tuple[Callable[[int], int], Callable[[int], int]]:
    return (
        cache.compiled(proximal.mix_states, structs.pointer_to(proximal.Mixtures)),
        cache.compiled(proximal.project_pairs, structs.pointer_to(proximal.Pairs)),
    )


class _Call:
    """A kernel with its arguments, which are integers or arrays that it may change."""

    def __init__(self, function: Callable[[int], int], struct: type, **arguments: Any) -> None:
        self._function, self._arguments, self._workspace = function, arguments, structs.Workspace(struct, 0)
        for name, value in arguments.items():
            setattr(
                self._workspace.view(struct), name, value if isinstance(value, int) else value.ctypes.data
            )

    def __call__(self) -> None:
        self._function(self._workspace.address)


class _Cone:
    """The projection on the positive semidefinite matrices, or its derivative at the last exact one.

    ADMM's matrices move slowly, so the derivative serves a few iterations, in a quarter of the time.
    """

    def __init__(self) -> None:
        self._vectors: np.ndarray | None = None

    def project(self, matrix: np.ndarray, is_exact: bool) -> np.ndarray:
        if is_exact or self._vectors is None:
            values, self._vectors = eigh(matrix)
            # The smaller side of the spectrum is enough.
            self._is_positive = values[len(values) // 2] < 0
            self._is_taken = is_taken = values > 0 if self._is_positive else values < 0
            own = values[is_taken, None]
            # Divided differences of max(λ, 0). Those within the side count twice below, and so are halved.
            self._weights = np.where(is_taken, np.float32(0.5), own / (own - values * ~is_taken))
            factor = self._vectors[is_taken] * np.sqrt(abs(own))
            part = factor.conj().T @ factor
            return part if self._is_positive else matrix + part
        side = self._vectors[self._is_taken]
        part = side.conj().T @ ((side @ matrix @ self._vectors.conj().T * self._weights) @ self._vectors)
        part += part.conj().T
        return part if self._is_positive else matrix - part


class Semidefinite:
    """It starts with every user at `v`, or else where `before` has got to.

    The hats `phased` get a phase. Those that had none start with that of their user, in `phases`.
    """

    def __init__(
        self,
        model: HatModel,
        rho: float,
        v: Floats,
        phased: np.ndarray,
        phases: Complexes,
        before: "Semidefinite | None",
    ) -> None:
        self.hats = hats = model.hats
        self.phased, self._rho = phased, rho
        # By hat and state: its place in the interval, its v, and its probability.
        self.places = np.ascontiguousarray(hats.ends[:, ::_STRIDE])
        self.v = hats.v_at(self.places)
        self.probability = np.zeros(self.v.shape)
        distance = abs(self.v - v[hats.user, None]).ravel()
        nearest = np.lexsort((distance, np.repeat(hats.user, proximal.STATES)))[hats.first * proximal.STATES]
        self.probability.ravel()[nearest] = 1.0
        if before is None:
            mean = np.append(1.0, self.mass)
            moments, multiplier = np.outer(mean, mean), np.zeros((len(mean),) * 2)
            hermitian = [np.zeros((0, 0))] * 2
            mass = mean[1:]
        else:
            moments, multiplier, *hermitian = before._carried_to(self, phases)
            mass = moments[0, 1:]
        mass = mass + 0.1 * (hats.knot < 4 * np.maximum(v, 1.5 * hats.offset)[hats.user])
        # ADMM is faster if a hat that is seldom taken counts for more.
        self._scale = np.append(3.0, (mass.clip(0, 1) + 0.03) ** -0.25)
        self._scales = np.outer(self._scale, self._scale)
        self._block = np.ix_(phased + 1, phased + 1)
        self._x, self._x_dual = (
            (moments * self._scales).astype("f4"),
            (multiplier / self._scales / rho).astype("f4"),
        )
        self._z = (hermitian[0] * self._scales[self._block]).astype("c8")
        self._z_dual = (hermitian[1] / self._scales[self._block] / rho).astype("c8")
        self._cones = _Cone(), _Cone()
        self._index()
        self.load(model)

    def _index(self) -> None:
        """Find where the users' own moments and the pairs lie in the matrices."""
        hats, phased, size = self.hats, self.phased, len(self._x)
        hat, is_phased = np.arange(1, size), np.isin(np.arange(size), self.phased + 1)
        self._own = np.column_stack([hat, hat * (size + 1), hat * (size + 1) - 1])
        self._own_mirrored = np.column_stack([hat * size, hat * (size + 1), hat * (size + 1) - size])
        self._is_own = np.column_stack([hat > 0, hat > 0, hats.has_left])
        self._is_own_phased = self._is_own & np.column_stack(
            [hat < 0, is_phased[1:], is_phased[1:] & is_phased[:-1]]
        )
        at = np.cumsum(is_phased)[1:, None] - 1
        self._own_z = (at * (len(phased) + 1) - [0, 0, 1])[self._is_own_phased]
        self._own_z_mirrored = (at * (len(phased) + 1) - [0, 0, len(phased)])[self._is_own_phased]
        row, column = np.nonzero(hats.user[phased, None] < hats.user[phased])
        self._pairs_z = row * len(phased) + column, column * len(phased) + row
        row, column = phased[row] + 1, phased[column] + 1
        self._pairs_x = row * size + column, column * size + row

    def load(self, model: HatModel) -> None:
        """Go on with this model, which has the same hats."""
        self.model, hats, scale, rho = model, self.hats, self._scale, self._rho
        mix_states, project_pairs = load_kernels()
        pull = np.minimum(model.form / self._scales / rho, 1e20)
        pull[1:, 1:][hats.user[:, None] == hats.user] = 1e30
        self._pull = pull.astype("f4")
        constant, linear, square = hats.own_form(model.form)
        term = np.column_stack([model.at_lower[:, ::_STRIDE], model.at_upper[:, -1]])
        # The kernel also touches the moments before the first hat's.
        self._weight, self._error = np.zeros((2, len(hats) + 1, 3))[:, 1:]
        self._weight[:] = (self._is_own * 1.0 + self._is_own_phased) * [2 * scale[0] ** 2, 1, 2]
        self._mix_states = _Call(
            mix_states,
            proximal.Mixtures,
            users=len(hats.first),
            first=np.append(hats.first, len(hats)),
            left=(1 - self.places) * (hats.has_left * scale[:-1])[:, None],
            right=self.places * scale[1:, None],
            value=(term - constant - self.places * (linear + self.places * square)) / rho,
            probability=self.probability,
            weight=self._weight,
            error=self._error,
        )
        count = len(self._pairs_x[0])
        table = np.zeros((5, structs.padded(count)))
        cost, self._pair_x, self._pair_real, self._pair_imaginary, self._versine = table[:, :count]
        twisted = model.twisted[np.ix_(self.phased, self.phased)] / self._scales[self._block]
        cost[:] = twisted.take(self._pairs_z[0]) / rho
        self._turns = turns(model, self.phased).take(self._pairs_z[0]).conj().astype("c8")
        arrays = dict(zip(("cost", "x", "real", "imaginary", "versine"), table, strict=True))
        self._project_pairs = _Call(project_pairs, proximal.Pairs, count=count, series=SERIES[1:], **arrays)

    def iterate(self, is_exact: bool, map_on_threads: Map) -> None:
        """Only an exact iteration leaves a `certificate` that is about definite."""
        x, z = self._x + self._x_dual, self._z + self._z_dual
        target = x.take(self._own) / [self._scale[0], 1, 1]
        target[self._is_own_phased] = 0.5 * (target[self._is_own_phased] + z.take(self._own_z).real)
        self._error[:] = -target
        self._mix_states()
        own = (self._error + target) * self._is_own * [self._scale[0], 1, 1]
        x -= self._pull
        if len(z):
            turned = z.take(self._pairs_z[0]) * self._turns.conj()
            self._pair_x[:], self._pair_real[:], self._pair_imaginary[:] = (
                x.take(self._pairs_x[0]),
                turned.real,
                turned.imag,
            )
            self._project_pairs()
            turned.real, turned.imag = self._pair_real, self._pair_imaginary
            turned *= self._turns
            z = np.zeros_like(z)
            z.ravel()[self._pairs_z[0]], z.ravel()[self._pairs_z[1]] = turned, turned.conj()
            z.ravel()[self._own_z] = z.ravel()[self._own_z_mirrored] = own[self._is_own_phased]
            x.ravel()[self._pairs_x[0]] = x.ravel()[self._pairs_x[1]] = self._pair_x
        np.maximum(x, 0, out=x)
        x[0, 0] = self._scales[0, 0]
        x.ravel()[self._own[self._is_own]] = x.ravel()[self._own_mirrored[self._is_own]] = own[self._is_own]
        if len(z):
            sides = self._cones, (x, z), (self._x, self._z), (self._x_dual, self._z_dual), (is_exact,) * 2
            (self._x, self._x_dual), (self._z, self._z_dual) = map_on_threads(_back_to_the_cone, *sides)
        else:
            self._x, self._x_dual = _back_to_the_cone(self._cones[0], x, self._x, self._x_dual, is_exact)

    @property
    def certificate(self) -> Certificate:
        versine = np.zeros(self._z.shape)
        versine.ravel()[self._pairs_z[0]] = versine.ravel()[self._pairs_z[1]] = self._versine
        real, hermitian = self._rho * self._scales * self._x_dual, self._z_dual * self._scales[self._block]
        return Certificate(real, self.phased, self._rho * hermitian, versine)

    @property
    def mass(self) -> Floats:
        """The mean of each hat."""
        right = (self.probability * self.places).sum(axis=1)
        left = (self.probability.sum(axis=1) - right) * self.hats.has_left
        return right + np.append(left[1:], 0.0)

    @property
    def typical_v(self) -> Floats:
        return np.expm1(np.add.reduceat((self.probability * np.log1p(self.v)).sum(axis=1), self.hats.first))

    def met(self) -> Floats:
        """Return the mean of v_i v_j exp(z_ij) over that of v_i: how F falls as i hears more of j."""
        hats, is_taken = self.hats, np.append(True, self.mass > 1e-3)
        # Moments too small to be accurate would count for much at a high knot.
        v = hats.linear(hats.start, hats.knot) * is_taken / self._scale
        mean = (v @ self._x[0] / self._scale[0]).clip(0)
        # A user who is off is taken to be slightly on, which keeps it off.
        slight = 0.02 * np.minimum(hats.offset, hats.knot[hats.last])
        prior, phased = np.outer(slight, mean + slight), v[:, self.phased + 1]
        turned = (phased @ self._z @ phased.T) * np.exp(1j * FREQUENCY * self.model.skew)
        met = ((v @ self._x @ v.T).clip(0) + prior) / (mean + slight)[:, None]
        return met * np.exp(np.angle(turned + 0.1 * prior) / FREQUENCY)

    def best_knots(self, most: int) -> tuple[np.ndarray, Floats]:
        """Return the hats whose intervals to split, and where. That helps only against probability inside."""
        hats, inside = self.hats, self.probability * self.places * (1 - self.places)
        gain = inside.sum(axis=1) * np.log1p((hats.knot - hats.start) / (hats.start + hats.offset[hats.user]))
        split = np.sort(np.argsort(-gain, kind="stable")[: max(most, 0)])
        split = split[gain[split] > 1e-3]
        return split, (inside * self.v).sum(axis=1)[split] / inside.sum(axis=1)[split]

    def _carried_to(self, new: "Semidefinite", phases: Complexes) -> list[np.ndarray]:
        """Return the moments and their multipliers in the other's hats, unscaled."""
        old, hats, certificate = self.hats, new.hats, self.certificate
        x, phase = self._x / self._scales, phases[old.user]
        z = x[1:, 1:] * np.outer(phase, phase.conj())
        z[np.ix_(self.phased, self.phased)] = self._z / self._scales[self._block]
        real, back = certificate.real, old.at(hats.user, hats.knot)
        if len(hats) > len(old):
            # A new hat is what regression on its user's old ones gives, plus an independent rest.
            hat, state = np.nonzero(self.probability)
            user, v = np.append(old.user[hat], old.user), np.append(self.v[hat, state], old.knot)
            weight = np.append(self.probability[hat, state], np.full(len(old), 1e-5))
            before, after = old.at(user, v), hats.at(user, v)
            forth = np.linalg.solve((before * weight) @ before.T, (before * weight) @ after.T).T
            rest = (rest := after - forth @ before) * weight @ rest.T
            z = forth @ z @ forth.T + rest
            x = block_diag(1, forth) @ x @ block_diag(1, forth).T + block_diag(0, rest)
            real = block_diag(1, back).T @ real @ block_diag(1, back)
        back = back[np.ix_(self.phased, new.phased)]
        return [x, real, z[np.ix_(new.phased, new.phased)], back.T @ certificate.hermitian @ back]


def _back_to_the_cone(
    cone: _Cone, wanted: np.ndarray, moments: np.ndarray, dual: np.ndarray, is_exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    target = _OVER_RELAXATION * wanted + (1 - _OVER_RELAXATION) * moments - dual
    moments = cone.project(target, is_exact)
    return moments, moments - target
