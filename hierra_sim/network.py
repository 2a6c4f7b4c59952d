"""An interference network, or a batch of them: validation, rates and efficiency."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Floats, checked_array
from .errors import InputError

MAX_USERS = 256
# Keeps squares and products of signal levels inside float64. It is 600 dB.
MAX_SNR = 1e60
# Relative slack on a constraint, for rounding in whoever recomputes it.
FEASIBILITY_SLACK = 1e-9

PER_USER = ("p_max", "noise", "min_rate", "weights", "mu", "self_interference")
PER_NETWORK = ("bandwidth", "p_static")
_POSITIVE = ("noise", "bandwidth", "p_static")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    r"""K links that treat interference as noise, or a batch of such networks. Read-only, and in SI units.

    At the powers $p$, user $i$ has the rate

    $$r_i = B \log_2\left(1 + \frac{g_{ii} p_i}{n_i + s_i p_i + \sum_{j \ne i} g_{ij} p_j}\right).$$

    Leading axes are a batch. `bandwidth` and `p_static` broadcast against it, and the other arguments against
    ``(..., K)``. ``net[index]`` takes networks out of a batch.

    Parameters
    ----------
    gain : array_like, shape (..., K, K)
        ``gain[..., i, j]`` is $g_{ij}$, the linear power gain from transmitter j to receiver i.
        K is 1 to 256.
    p_max : array_like
        Each user's power budget, in W.
    noise : array_like, default 1
        $n_i$, each receiver's noise power in W. With 1, the gains are over noise, in 1/W.
    bandwidth : array_like, default 1
        $B$, in Hz. With 1, rates are in bit/s/Hz.
    min_rate : array_like, default 0
        The rate that each user must get, in bit/s.
    weights : array_like, default 1
        Of the rates in the throughput.
    mu : array_like, default 4
        The W that a user draws for each W that it sends.
    p_static : array_like, default 0.4
        The power that the whole network draws anyway, in W.
    self_interference : array_like, default 0
        $s_i$, the gain of a user's own power in its denominator, in the unit of `gain`.

    Attributes
    ----------
    shape : tuple of int
        The batch's shape, which is ``()`` for one network. Each argument is an attribute too, as a read-only
        array of its full shape.
    users : int
        K.

    Raises
    ------
    InputError
        If a value is negative, complex or not finite, or if the shapes do not broadcast.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> hs.Network([[30, 1], [2, 70]], p_max=0.1)
    Network(users=2, shape=())
    >>> budgets = hs.Network([[30, 1], [2, 70]], p_max=[[0.1], [0.2], [0.4]])
    >>> budgets.shape, budgets[2].p_max
    ((3,), array([0.4, 0.4]))
    """

    gain: Floats
    p_max: Floats
    noise: Floats
    bandwidth: Floats
    min_rate: Floats
    weights: Floats
    mu: Floats
    p_static: Floats
    self_interference: Floats
    shape: tuple[int, ...] = field(init=False)
    users: int = field(init=False)

    def __init__(
        self,
        gain: ArrayLike,
        p_max: ArrayLike,
        noise: ArrayLike = 1.0,
        bandwidth: ArrayLike = 1.0,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        mu: ArrayLike = 4.0,
        p_static: ArrayLike = 0.4,
        self_interference: ArrayLike = 0.0,
    ) -> None:
        gain = _checked_gain(gain)
        given = (p_max, noise, min_rate, weights, mu, self_interference, bandwidth, p_static)
        arrays = {
            name: checked_array(name, value, positive=name in _POSITIVE)
            for name, value in zip(PER_USER + PER_NETWORK, given, strict=True)
        }
        shape, users = _batch_shape(gain, arrays), gain.shape[-1]
        _check_snr(gain, arrays)
        for name, array in arrays.items():
            vars(self)[name] = _broadcast(array, (*shape, users) if name in PER_USER else shape)
        vars(self).update(gain=_broadcast(gain, (*shape, users, users)), shape=shape, users=users)

    def __repr__(self) -> str:
        return f"Network(users={self.users}, shape={self.shape})"

    def __getitem__(self, index: int | slice | tuple | np.ndarray) -> "Network":
        """The networks at `index` of the batch."""
        if not self.shape:
            raise IndexError("this is a single network, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        own_axes = {"gain": 2} | dict.fromkeys(PER_USER, 1) | dict.fromkeys(PER_NETWORK, 0)
        # Already checked, and a user's algorithm gets one of these for every instance.
        part = object.__new__(Network)
        for name, axes in own_axes.items():
            array = vars(part)[name] = np.asarray(getattr(self, name)[index + (slice(None),) * axes])
            array.flags.writeable = False
        vars(part).update(shape=part.bandwidth.shape, users=self.users)
        return part

    def rate(self, power: ArrayLike) -> Floats:
        """Each user's rate.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``.

        Returns
        -------
        numpy.ndarray, shape (..., K)
            In bit/s.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> hs.Network([[6, 1], [1, 14]], p_max=1).rate([1, 1])
        array([2., 3.])
        """
        power = np.asarray(power, dtype=float)
        power = np.broadcast_to(power, np.broadcast_shapes(power.shape, self.p_max.shape))
        disturbance = self.noise + self.self_interference * power
        # The own signal is masked out: subtracting it afterwards would cancel weak interference.
        others = 1.0 - np.eye(self.users)
        for j in range(self.users):
            disturbance = disturbance + self.gain[..., j] * others[j] * power[..., j, None]
        signal = np.diagonal(self.gain, axis1=-2, axis2=-1) * power
        return self.bandwidth[..., None] / np.log(2) * np.log1p(signal / disturbance)

    def throughput(self, power: ArrayLike) -> Floats:
        """The weighted sum of the rates.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``.

        Returns
        -------
        numpy.ndarray, shape (...)
            In bit/s.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> net = hs.Network([[6, 1], [1, 14]], p_max=1, weights=[2, 1])
        >>> net.throughput([[1, 1], [0.5, 0]])
        array([7., 4.])
        """
        return (self.weights * self.rate(power)).sum(axis=-1)

    def gee(self, power: ArrayLike) -> Floats:
        """The global energy efficiency: throughput over ``sum(mu * power) + p_static``.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``.

        Returns
        -------
        numpy.ndarray, shape (...)
            In bit/J.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> net = hs.Network([[6, 1], [1, 14]], p_max=1, mu=4, p_static=2)
        >>> print(net.gee([1, 1]).round(6))
        0.5
        """
        return self.throughput(power) / ((self.mu * np.asarray(power)).sum(axis=-1) + self.p_static)

    def is_feasible(self, power: ArrayLike) -> Any:
        """Whether the powers keep the budgets and the minimum rates, up to a relative 1e-9.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``.

        Returns
        -------
        numpy.ndarray of bool, shape (...)
            One answer for each network and allocation.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> net = hs.Network([[6, 1], [1, 14]], p_max=1, min_rate=2)
        >>> net.is_feasible([[1, 1], [0.5, 1], [2, 1]])
        array([ True, False, False])
        """
        power = np.asarray(power, dtype=float)
        within_budget = (power >= 0) & (power <= self.p_max * (1 + FEASIBILITY_SLACK))
        rate = self.rate(np.where(within_budget, power, 0.0))
        return np.all(within_budget & (rate >= self.min_rate * (1 - FEASIBILITY_SLACK)), axis=-1)


def _broadcast(array: Floats, shape: tuple[int, ...]) -> Floats:
    """`np.broadcast_to`, which alone would take longer than a small solve."""
    if array.shape == shape:
        return array
    if array.ndim:
        return np.broadcast_to(array, shape)
    return np.ndarray(shape, buffer=array, strides=(0,) * len(shape))


def _checked_gain(gain: ArrayLike) -> Floats:
    gain = checked_array("gain", gain)
    if gain.ndim < 2 or gain.shape[-1] != gain.shape[-2]:
        raise InputError(f"gain must have shape (..., K, K), got {gain.shape}")
    if not 1 <= gain.shape[-1] <= MAX_USERS:
        raise InputError(f"gain must describe 1 to {MAX_USERS} users, got {gain.shape[-1]}")
    return gain


def _batch_shape(gain: Floats, arrays: dict[str, Floats]) -> tuple[int, ...]:
    shape, users = gain.shape[:-2], gain.shape[-1]
    for name, array in arrays.items():
        if array.ndim == 0:
            continue
        per_user = name in PER_USER
        try:
            fits = not per_user or array.shape[-1] in (1, users)
            grown = np.broadcast_shapes(shape, array.shape[:-1] if per_user else array.shape)
        except ValueError:
            fits = False
        if not fits:
            wanted = (*shape, users) if per_user else shape
            raise InputError(f"{name} has shape {array.shape}, which does not broadcast against {wanted}")
        shape = grown
    return shape


def _check_snr(gain: Floats, arrays: dict[str, Floats]) -> None:
    strongest = max(gain.max(initial=0.0), arrays["self_interference"].max(initial=0.0))
    budget = max(arrays["p_max"].max(initial=0.0), 1.0)
    if float(strongest) * float(budget) > MAX_SNR * float(arrays["noise"].min(initial=np.inf)):
        raise InputError(f"gain * p_max / noise must stay below {MAX_SNR:g}; are they linear, not in dB?")
