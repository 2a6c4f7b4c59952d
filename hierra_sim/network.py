"""An interference network, or a batch of them, with its rates and efficiencies."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Floats
from .network_arguments import MAX_SNR as MAX_SNR
from .network_arguments import MAX_USERS as MAX_USERS
from .network_arguments import OPTIONAL, OWN_AXES, checked_arguments
from .network_arguments import PER_NETWORK as PER_NETWORK
from .network_arguments import PER_USER as PER_USER

if TYPE_CHECKING:
    from .antennas import AnyNetwork

# Relative slack on a constraint, for rounding in whoever recomputes it.
FEASIBILITY_SLACK = 1e-9


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    r"""K links that treat interference as noise, or a batch of such networks. Read-only, and in SI units.

    At the powers $p$, user $i$ has the rate

    $$r_i = B \log_2\left(1 + \frac{g_{ii} p_i}{n_i + s_i p_i + \sum_{j \ne i} g_{ij} p_j}\right).$$

    Leading axes are a batch. `bandwidth` and `p_static` broadcast against it, and the other arguments against
    ``(..., K)`` unless they have a shape of their own below. ``net[index]`` takes networks out of a batch.

    Parameters
    ----------
    gain : array_like, shape (..., K, K)
        ``gain[..., i, j]`` is $g_{ij}$, the linear power gain from transmitter j to receiver i.
        K is 1 to 256. With `carriers`, the shape is ``(..., N, K, K)``, and N is 1 to 32,768. An xarray's
        dimensions go by their names, such as receiver, tx or subcarrier, here and in the other arguments.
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
    budget_weights : array_like, shape (..., M, K), optional
        With `budget_limits`, up to 4,096 budgets that users share, such as those of a station or an
        antenna: ``budget_weights @ power <= budget_limits``. Each row has a positive weight.
    budget_limits : array_like, shape (..., M), optional
        In W, times the unit of the weights.
    max_sinr : array_like, optional
        The SINR above which a user's rate rises no further. Linear, not in dB, and inf for none.
    p_circuit : array_like, default p_static / K
        The power that each user draws anyway, in W. Only `wsee` uses it.
    carriers : bool, default False
        Whether the axis before the last two of `gain` counts carriers. An allocation then has the shape
        ``(..., N, K)``. A user's rate is its sum over the carriers, and so is the power that `p_max` and
        the shared budgets limit. `bandwidth`, `noise`, `self_interference` and `max_sinr` hold on each.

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
    >>> station = hs.Network([[30, 30], [70, 70]], 1, budget_weights=[[1, 1]], budget_limits=[1])
    >>> station.is_feasible([[0.4, 0.6], [0.6, 0.6]])
    array([ True, False])
    >>> ofdm = hs.Network([[[3, 1], [1, 1]], [[1, 1], [1, 7]]], p_max=1, carriers=True)
    >>> ofdm.rate([[1, 0], [0, 1]]).round(6)
    array([2., 3.])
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
    budget_weights: Floats
    budget_limits: Floats
    max_sinr: Floats
    p_circuit: Floats
    carriers: bool = False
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
        *,
        budget_weights: ArrayLike | None = None,
        budget_limits: ArrayLike | None = None,
        max_sinr: ArrayLike | None = None,
        p_circuit: ArrayLike | None = None,
        carriers: bool = False,
    ) -> None:
        always = (p_max, noise, min_rate, weights, mu, self_interference, bandwidth, p_static)
        optional = (max_sinr, p_circuit, budget_weights, budget_limits)
        given = dict(zip(OWN_AXES, always + optional, strict=True))
        arrays, shape = checked_arguments(gain, given, carriers)
        vars(self).update(arrays, shape=shape, users=arrays["gain"].shape[-1])
        if carriers:
            vars(self)["carriers"] = True

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats:
            """Supply an optional argument that was not given."""
            if name not in OPTIONAL:
                raise AttributeError(f"'Network' object has no attribute {name!r}", name=name, obj=self)
            default = self.p_static[..., None] / self.users if name == "p_circuit" else np.inf
            own = [self.users if axis == "K" else 0 for axis in OWN_AXES[name]]
            return np.broadcast_to(default, (*self.shape, *own))

    def __repr__(self) -> str:
        carriers = f", carriers={self.gain.shape[-3]}" if self.carriers else ""
        return f"Network(users={self.users}{carriers}, shape={self.shape})"

    def __getitem__(self, index: int | slice | tuple | np.ndarray | None) -> "Network":
        """Return the networks at `index` of the batch."""
        if not self.shape and index is not None:
            raise IndexError("this is a single network, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        # Already checked, and a user's algorithm gets one of these for every instance.
        part = object.__new__(Network)
        vars(part).update(vars(self))
        for name, whole in vars(self).items():
            if name in OWN_AXES or name == "gain":
                own = (slice(None),) * (whole.ndim - len(self.shape))
                array = vars(part)[name] = np.asarray(whole[index + own])
                array.flags.writeable = False
        vars(part)["shape"] = part.bandwidth.shape
        return part

    def rate(self, power: ArrayLike) -> Floats:
        """Return each user's rate.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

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
        each = (..., None, slice(None)) if self.carriers else ...
        power = np.broadcast_to(power, np.broadcast_shapes(power.shape, self.gain.shape[:-1]))
        disturbance = self.noise[each] + self.self_interference[each] * power
        # The own signal is masked out: subtracting it afterwards would cancel weak interference.
        others = 1.0 - np.eye(self.users)
        for j in range(self.users):
            disturbance = disturbance + self.gain[..., j] * others[j] * power[..., j, None]
        sinr = np.diagonal(self.gain, axis1=-2, axis2=-1) * power / disturbance
        nats = np.log1p(np.minimum(sinr, self.max_sinr[each]) if has_sinr_cap(self) else sinr)
        return self.bandwidth[..., None] / np.log(2) * (nats.sum(axis=-2) if self.carriers else nats)

    def throughput(self, power: ArrayLike) -> Floats:
        """Return the weighted sum of the rates.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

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
        return throughput_of(self, self.rate(power))

    def gee(self, power: ArrayLike) -> Floats:
        """Return the global energy efficiency: throughput over ``sum(mu * power) + p_static``.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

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
        return gee_of(self, self.rate(power), user_power(self, power))

    def wsee(self, power: ArrayLike) -> Floats:
        """Return the weighted sum of the users' efficiencies, ``rate / (mu * power + p_circuit)``.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

        Returns
        -------
        numpy.ndarray, shape (...)
            In bit/J.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> net = hs.Network([[6, 1], [1, 14]], p_max=1, mu=3, p_circuit=[1, 3])
        >>> print(net.wsee([1, 1]).round(6))
        1.0
        """
        return wsee_of(self, self.rate(power), user_power(self, power))

    def proportional_fairness(self, power: ArrayLike) -> Floats:
        """Return the weighted geometric mean of the rates. It is 0 if no user has a weight.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

        Returns
        -------
        numpy.ndarray, shape (...)
            In bit/s.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> print(hs.Network([[1, 0], [0, 15]], p_max=1).proportional_fairness([1, 1]).round(6))
        2.0
        """
        return geometric_mean_of(self, self.rate(power))

    def is_feasible(self, power: ArrayLike) -> Any:
        """Tell whether the powers keep the budgets and the minimum rates, up to a relative 1e-9.

        Parameters
        ----------
        power : array_like
            Each user's power in W. It broadcasts against ``(..., K)``, or with carriers ``(..., N, K)``.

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
        power, most = np.asarray(power, dtype=float), 1 + FEASIBILITY_SLACK
        spent = user_power(self, np.where(power >= 0, power, np.nan))
        within: Any = (spent <= self.p_max * most).all(axis=-1)
        if has_shared_budgets(self):
            within = within & (
                budget_use(self, np.where(within[..., None], spent, 0.0)) <= self.budget_limits * most
            ).all(axis=-1)
        rate = self.rate(np.where(within[(..., *[None] * len(allocation_shape(self)))], power, 0.0))
        return within & (rate >= self.min_rate * (1 - FEASIBILITY_SLACK)).all(axis=-1)


# The objectives, from each user's rate and from what it sends in all.
def throughput_of(net: "AnyNetwork", rate: Floats, spent: Floats | None = None) -> Floats:
    return (net.weights * rate).sum(axis=-1)


def gee_of(net: Network, rate: Floats, spent: Floats) -> Floats:
    return throughput_of(net, rate) / ((net.mu * spent).sum(axis=-1) + net.p_static)


def wsee_of(net: Network, rate: Floats, spent: Floats) -> Floats:
    return (net.weights * rate / (net.mu * spent + net.p_circuit)).sum(axis=-1)


def geometric_mean_of(net: Network, rate: Floats, spent: Floats | None = None) -> Floats:
    total = net.weights.sum(axis=-1, keepdims=True)
    shares = net.weights / np.where(total > 0, total, 1.0)
    return (rate**shares).prod(axis=-1) * (total[..., 0] > 0)


def has_sinr_cap(net: "AnyNetwork") -> bool:
    return "max_sinr" in vars(net)


def has_shared_budgets(net: "AnyNetwork") -> bool:
    return "budget_limits" in vars(net)


def without_min_rates(net: "AnyNetwork") -> "AnyNetwork":
    free = object.__new__(type(net))
    vars(free).update(vars(net), min_rate=np.broadcast_to(0.0, net.min_rate.shape))
    return free


def allocation_shape(net: "AnyNetwork") -> tuple[int, ...]:
    """Return that of one network: (K,), or (N, K) with carriers."""
    return net.gain.shape[len(net.shape) : -1] if net.carriers and isinstance(net, Network) else (net.users,)


def user_power(net: "AnyNetwork", power: ArrayLike) -> Floats:
    """Return what each user sends in all, in the shape (..., K)."""
    power = np.asarray(power, dtype=float)
    if not net.carriers:
        return power
    return np.broadcast_to(power, np.broadcast_shapes(power.shape, allocation_shape(net))).sum(axis=-2)


def budget_use(net: Network, spent: Floats) -> Floats:
    """``budget_weights @ spent`` for each network, where `spent` is each user's power in all."""
    spent = np.broadcast_to(spent, np.broadcast_shapes(spent.shape, net.p_max.shape))
    return (net.budget_weights @ spent[..., None])[..., 0]
