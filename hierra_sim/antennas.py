"""Networks whose beams are to be chosen too: the downlink and the uplink of many antennas."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .axis_names import counts_users
from .checks import Complexes, Floats, checked_array, checked_complex
from .errors import InputError
from .network import Network, has_shared_budgets
from .network_arguments import MAX_BUDGETS, MAX_SNR, broadcast

MAX_STREAMS, MAX_ANTENNAS = 64, 1024
# The axes after the batch's: K users, N antennas, M budgets.
_AXES = {"channel": "KN", "serves": "KN", "bandwidth": "", "p_static": "", "budget_weights": "MN"}
_AXES |= dict.fromkeys(("p_max", "noise", "min_rate", "weights", "mu", "max_sinr"), "K") | {
    "budget_limits": "M"
}
_SHARED_WITH_NETWORK = ("noise", "bandwidth", "min_rate", "weights", "mu", "p_static", "max_sinr")
_ZERO = checked_array("self_interference", 0.0)
_POSITIVE = ("noise", "bandwidth", "p_static", "max_sinr")


class AntennaNetwork(ABC):
    """What `Downlink` and `Uplink` have in common."""

    channel: Complexes
    serves: np.ndarray
    p_max: Floats
    noise: Floats
    bandwidth: Floats
    min_rate: Floats
    weights: Floats
    mu: Floats
    p_static: Floats
    shape: tuple[int, ...]
    users: int
    antennas: int
    # These are there only if they were given.
    max_sinr: Floats
    budget_weights: Floats
    budget_limits: Floats
    carriers: ClassVar[bool] = False
    _axes: ClassVar[dict[str, str]] = _AXES

    def _set(self, channel: Any, serves: Any, carriers: Any, **given: Any) -> None:
        if carriers is not False:
            raise InputError(f"a {type(self).__name__} has one band, and takes no carriers")
        arrays = {"channel": _checked_channel(channel), "serves": _checked_serves(serves)}
        for name, value in given.items():
            if value is not None or name not in ("max_sinr", "budget_weights", "budget_limits"):
                arrays[name] = checked_array(
                    name, value, positive=name in _POSITIVE, infinite=name == "max_sinr"
                )
        users, antennas = arrays["channel"].shape[-2:]
        sizes = {"K": users, "N": antennas, "M": _budget_count(arrays, antennas)}
        shape: tuple[int, ...] = ()
        for name, array in arrays.items():
            own = tuple(sizes[axis] for axis in self._axes[name])
            try:
                full = np.broadcast_shapes(array.shape, shape + own) if array.ndim else shape + own
            except ValueError:
                full = (-1,)
            shape, wanted = full[: len(full) - len(own)], shape + own
            if full != shape + own or -1 in full:
                hint = "; it is the total of all users" * (name == "p_max" and not own)
                raise InputError(
                    f"{name} has shape {array.shape}, which does not broadcast against {wanted}{hint}"
                )
        for name, array in arrays.items():
            vars(self)[name] = np.broadcast_to(array, shape + tuple(sizes[axis] for axis in self._axes[name]))
        vars(self).update(shape=shape, users=users, antennas=antennas)
        if len(lone := np.argwhere(~self.serves.any(axis=-1))):
            raise InputError(f"serves gives user {lone[0, -1]} no antenna")
        strongest = float(np.abs(arrays["channel"]).max(initial=0.0))
        if strongest * strongest * float(self.p_max.max(initial=1.0)) > MAX_SNR * float(
            self.noise.min(initial=np.inf)
        ):
            raise InputError(f"abs(channel)**2 * p_max / noise must stay below {MAX_SNR:g}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is read-only: make a new one")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(users={self.users}, antennas={self.antennas}, shape={self.shape})"

    def __getitem__(self, index: int | slice | tuple | np.ndarray | None) -> Self:
        """Return the networks at `index` of the batch."""
        if not self.shape and index is not None:
            raise IndexError("this is a single network, not a batch")
        index = index if isinstance(index, tuple) else (index,)
        arrays = {n: a[index + (slice(None),) * len(self._axes[n])] for n, a in self._arrays().items()}
        return self._of(arrays)

    def broadcast_to(self, shape: tuple[int, ...]) -> Self:
        """Return the batch repeated to a larger shape."""
        own = len(self.shape)
        return self._of({n: np.broadcast_to(a, shape + a.shape[own:]) for n, a in self._arrays().items()})

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self).items() if name in self._axes}

    def _of(self, arrays: dict[str, Any]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self) | {name: np.asarray(array) for name, array in arrays.items()})
        vars(other)["shape"] = other.bandwidth.shape
        return other

    def with_beams(self, beams: ArrayLike) -> Network:
        """Return the ordinary network that fixed beams leave, with all budgets.

        Parameters
        ----------
        beams : array_like, shape (..., N, K)
            A column for each user, which is scaled to unit norm. It is 0 at antennas that do not serve the
            user. They broadcast against the batch.

        Returns
        -------
        Network
            With ``C = abs(channel @ beams)**2``, its gains are C, or in an uplink C transposed.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> hs.Downlink([[2, 0], [1, 1j]], p_max=1).with_beams([[1, 0], [0, 1]]).gain
        array([[4., 0.],
               [1., 1.]])
        """
        given, wanted = checked_complex("beams", beams), (*self.shape, self.antennas, self.users)
        try:
            fits = np.broadcast_shapes(given.shape, wanted)[-2:] == wanted[-2:] == given.shape[-2:]
        except ValueError:
            fits = False
        if not fits:
            raise InputError(f"beams has shape {given.shape}, not {wanted}: a column for each user")
        if len(silent := np.argwhere(~given.any(axis=-2))):
            raise InputError(f"the beam of user {silent[0, -1]} is zero, and so has no direction")
        if len(stray := np.argwhere((given != 0) & ~self.serves.swapaxes(-1, -2))):
            raise InputError(
                f"the beam of user {stray[0, -1]} uses antenna {stray[0, -2]}, which does not serve it"
            )
        return with_unit_beams(self, split_precoder(self, given)[1])

    @abstractmethod
    def _links(self, beams: Complexes, coupling: Floats) -> dict[str, Any]:
        """Return the gains and the budgets of the network with these beams."""


class Downlink(AntennaNetwork):
    """N antennas that send one stream to each of K users, or a batch of such networks. Read-only.

    With ``C = abs(channel @ beams)**2``, user i hears its stream with the gain ``C[i, i]``, and stream j
    with ``C[i, j]``. Leading axes are a batch, and ``net[index]`` takes networks out of it. Units are SI.

    Parameters
    ----------
    channel : array_like, shape (..., K, N)
        The complex amplitude from each antenna to each user. K is 1 to 64, and N is 1 to 1,024.
    p_max : array_like, shape (...)
        The total power budget, in W.
    noise, bandwidth, min_rate, weights, mu, p_static, max_sinr : array_like
        As for `Network`.
    serves : array_like of bool, shape (..., K, N), optional
        The antennas that may send to each user. By default, all.
    budget_weights : array_like, shape (..., M, N), optional
        With `budget_limits`, budgets on the antennas' powers, such as one for each antenna or station:
        ``budget_weights @ abs(beams)**2 @ power <= budget_limits``.
    budget_limits : array_like, shape (..., M), optional
        In W, times the unit of the weights.
    carriers : bool, default False
        Anything else is refused, as there is one band.

    Attributes
    ----------
    shape : tuple of int
        The batch's shape. Each argument that has a value is an attribute too, as an array of its full shape.
    users, antennas : int
        K and N.

    Raises
    ------
    InputError
        If a value is not finite, or if the shapes do not broadcast.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> best = hs.max_throughput(hs.Downlink([[1, 1j], [1, -1j]], p_max=3))
    >>> round(best.value, 2), best.power.round(1), best.beams.shape
    (4.0, array([1.5, 1.5]), (2, 2))
    """

    _axes: ClassVar[dict[str, str]] = _AXES | {"p_max": ""}

    def __init__(
        self,
        channel: ArrayLike,
        p_max: ArrayLike,
        noise: ArrayLike = 1.0,
        bandwidth: ArrayLike = 1.0,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        mu: ArrayLike = 4.0,
        p_static: ArrayLike = 0.4,
        *,
        serves: ArrayLike | None = None,
        budget_weights: ArrayLike | None = None,
        budget_limits: ArrayLike | None = None,
        max_sinr: ArrayLike | None = None,
        carriers: bool = False,
    ) -> None:
        shared = zip(
            _SHARED_WITH_NETWORK, (noise, bandwidth, min_rate, weights, mu, p_static, max_sinr), strict=True
        )
        budgets = {"p_max": p_max, "budget_weights": budget_weights, "budget_limits": budget_limits}
        self._set(channel, serves, carriers, **budgets, **dict(shared))

    @property
    def budgets(self) -> tuple[Floats, Floats]:
        """The weights on the antennas' powers and the limits of all budgets. The total comes first."""
        weights, limits = np.ones((*self.shape, 1, self.antennas)), self.p_max[..., None]
        if not has_shared_budgets(self):
            return weights, limits
        return np.concatenate([weights, self.budget_weights], -2), np.concatenate(
            [limits, self.budget_limits], -1
        )

    def _links(self, beams: Complexes, coupling: Floats) -> dict[str, Any]:
        weights, limits = self.budgets
        shares = weights @ squared(beams)
        return {
            "gain": coupling,
            "p_max": self.p_max[..., None],
            "budget_weights": shares,
            "budget_limits": limits,
        }


class Uplink(AntennaNetwork):
    """K users that send one stream each to N antennas, or a batch of such networks. Read-only, in SI units.

    The beams are the receivers' combiners. With ``C = abs(channel @ beams)**2``, that of user i passes
    its stream with the gain ``C[i, i]``, and stream j with ``C[j, i]``.

    Parameters
    ----------
    channel : array_like, shape (..., K, N)
        The complex amplitude from each user to each antenna. K is 1 to 64, and N is 1 to 1,024.
    p_max : array_like, shape (..., K)
        Each user's power budget, in W.
    noise, bandwidth, min_rate, weights, mu, p_static, max_sinr : array_like
        As for `Network`. A user's `noise` is that at each of the antennas that serve it.
    serves : array_like of bool, shape (..., K, N), optional
        The antennas whose signals may be combined for each user. By default, all.
    carriers : bool, default False
        Anything else is refused, as there is one band.

    Attributes
    ----------
    shape : tuple of int
        The batch's shape. Each argument that has a value is an attribute too, as an array of its full shape.
    users, antennas : int
        K and N.

    Raises
    ------
    InputError
        If a value is not finite, or if the shapes do not broadcast.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> best = hs.max_throughput(hs.Uplink([[1, 1j], [1, -1j]], p_max=1.5))
    >>> round(best.value, 2), best.power
    (4.0, array([1.5, 1.5]))
    """

    def __init__(
        self,
        channel: ArrayLike,
        p_max: ArrayLike,
        noise: ArrayLike = 1.0,
        bandwidth: ArrayLike = 1.0,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        mu: ArrayLike = 4.0,
        p_static: ArrayLike = 0.4,
        *,
        serves: ArrayLike | None = None,
        max_sinr: ArrayLike | None = None,
        carriers: bool = False,
    ) -> None:
        shared = zip(
            _SHARED_WITH_NETWORK, (noise, bandwidth, min_rate, weights, mu, p_static, max_sinr), strict=True
        )
        self._set(channel, serves, carriers, p_max=p_max, **dict(shared))

    def _links(self, beams: Complexes, coupling: Floats) -> dict[str, Any]:
        return {"gain": coupling.swapaxes(-1, -2), "p_max": self.p_max}


AnyNetwork = Network | AntennaNetwork


def link_numbers(net: AnyNetwork) -> int:
    """Return the doubles in its gains or channels."""
    return net.gain.size if isinstance(net, Network) else 2 * net.channel.size


def squared(values: np.ndarray) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def with_unit_beams(net: AnyNetwork, beams: Complexes | None) -> Network:
    """Return the network in which an allocation's powers act. Beams that are NaN give gains that are."""
    if isinstance(net, Network):
        return net
    assert beams is not None
    coupling = squared(np.ascontiguousarray(net.channel) @ np.ascontiguousarray(beams))
    arrays = {name: vars(net)[name] for name in _SHARED_WITH_NETWORK if name in vars(net)}
    arrays |= net._links(beams, coupling) | {"self_interference": _ZERO}
    shape, budgets = coupling.shape[:-2], np.shape(arrays.get("budget_limits", ()))[-1:]
    own = {"gain": (net.users,) * 2, "budget_weights": (*budgets, net.users), "budget_limits": budgets}
    own |= {"bandwidth": (), "p_static": ()}
    fixed = object.__new__(Network)
    vars(fixed).update(shape=shape, users=net.users)
    for name, array in arrays.items():
        array = array.view()
        array.flags.writeable = False
        vars(fixed)[name] = broadcast(array, shape + own.get(name, (net.users,)))
    return fixed


def split_precoder(net: AntennaNetwork, precoder: Complexes) -> tuple[Floats, Complexes]:
    """Return each column's power and direction. A column of zeros points to its first antenna."""
    # Scaled first, since the squares of a fading stream would underflow.
    peak = np.abs(precoder).max(axis=-2, keepdims=True)
    is_off = peak < 1e-290
    if is_off.any():
        first = np.arange(net.antennas)[:, None] == net.serves.argmax(axis=-1)[..., None, :]
        precoder = np.where(is_off, first, precoder)
    with np.errstate(invalid="ignore"):
        precoder = precoder / np.where(is_off, 1.0, peak)
        norm = np.sqrt(squared(precoder).sum(axis=-2, keepdims=True))
        return ((norm * peak) ** 2)[..., 0, :], precoder / norm


def _checked_channel(given: Any) -> Complexes:
    if hasattr(given, "dims") and hasattr(given, "transpose"):
        last = [dim for dim in given.dims if counts_users(str(dim))]
        last += [dim for dim in given.dims if "ant" in str(dim).lower() and dim not in last]
        if len(last) > 2:
            raise InputError(f"channel has the dimensions {last}; each user has one antenna and one stream")
        if len(last) == 2:
            given = given.transpose(..., *last)
    channel = checked_complex("channel", given)
    if channel.ndim < 2:
        raise InputError(f"channel must have shape (..., K, N), users by antennas; got {channel.shape}")
    for size, most, what in zip(
        channel.shape[-2:], (MAX_STREAMS, MAX_ANTENNAS), ("users", "antennas"), strict=True
    ):
        if not 1 <= size <= most:
            raise InputError(
                f"channel must describe 1 to {most:,} {what}; its shape {channel.shape} is (..., K, N)"
            )
    return channel


def _checked_serves(given: Any) -> np.ndarray:
    if given is None:
        return np.array(True)
    try:
        mask = np.array(given)
    except ValueError:
        mask = np.array(None)
    if mask.ndim < 2 or mask.dtype.kind not in "biuf" or not ((mask == 0) | (mask == 1)).all():
        raise InputError(f"serves must be a mask of True and False, users by antennas; got {given!r:.60}")
    return mask.astype(bool)


def _budget_count(arrays: dict[str, Any], antennas: int) -> int:
    weights = arrays.get("budget_weights")
    if (weights is None) != ("budget_limits" not in arrays):
        raise InputError("budget_weights and budget_limits go together: give both, or neither")
    if weights is None:
        return 0
    if weights.ndim < 2 or weights.shape[-1] != antennas or not 1 <= weights.shape[-2] <= MAX_BUDGETS:
        raise InputError(
            f"budget_weights must have shape (..., M, {antennas}), a row for each of up to "
            f"{MAX_BUDGETS:,} budgets and a column for each antenna, got {weights.shape}"
        )
    if not weights.any(axis=-1).all():
        raise InputError("budget_weights has a row of only zeros, so no antenna shares that budget")
    if not arrays["budget_limits"].all():
        raise InputError("budget_limits must be positive; to switch antennas off, leave them out of serves")
    return weights.shape[-2]
