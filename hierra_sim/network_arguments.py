"""The arrays that make up a network: their axes, their limits, and the batch that they broadcast to."""

from typing import Any

import numpy as np

from .axis_names import LINK_ENDS, check_same_order, counts_users, role
from .checks import Floats, checked_array
from .errors import InputError

MAX_USERS = 256
MAX_CARRIERS = 32768
MAX_BUDGETS = 4096
# Keeps squares and products of signal levels inside float64. It is 600 dB.
MAX_SNR = 1e60

PER_USER = ("p_max", "noise", "min_rate", "weights", "mu", "self_interference")
PER_NETWORK = ("bandwidth", "p_static")
# A network holds these only if it was given them, so that one without them is no slower to make.
OPTIONAL = ("max_sinr", "p_circuit", "budget_weights", "budget_limits")
# The axes after the batch's: K users, M shared budgets.
OWN_AXES = (
    dict.fromkeys(PER_USER, "K")
    | dict.fromkeys(PER_NETWORK, "")
    | dict(zip(OPTIONAL, ("K", "K", "MK", "M"), strict=True))
)
_POSITIVE = ("noise", "bandwidth", "p_static", "max_sinr", "p_circuit")


def checked_arguments(
    gain: Any, given: dict[str, Any], carriers: Any
) -> tuple[dict[str, Floats], tuple[int, ...]]:
    """Return each array in its full shape, and the batch's shape."""
    if not isinstance(carriers, bool | np.bool_):
        raise InputError(
            f"carriers must be True or False, got {carriers!r:.60}; the shape of gain gives their number"
        )
    batch: tuple[Any, ...] = ()
    if _has_names(gain):
        gain = _gain_by_names(gain, carriers)
        batch = gain.dims[: -3 if carriers else -2]
    given = {name: _by_names(x, batch, OWN_AXES[name]) if _has_names(x) else x for name, x in given.items()}
    gain = _checked_gain(gain, carriers)
    arrays = {
        name: checked_array(name, value, positive=name in _POSITIVE, infinite=name == "max_sinr")
        for name, value in given.items()
        if value is not None or name not in OPTIONAL
    }
    own = gain.shape[-3 if carriers else -2 :]
    sizes = {"K": own[-1], "M": _budget_count(arrays, own[-1])}
    shape = _batch_shape(gain.shape[: -len(own)], arrays, sizes)
    _check_snr(gain, arrays)
    if not sizes["M"]:
        arrays.pop("budget_weights", None)
        arrays.pop("budget_limits", None)
    if "max_sinr" in arrays and np.isinf(arrays["max_sinr"]).all():
        del arrays["max_sinr"]
    full = {"": shape, "K": (*shape, own[-1]), "M": (*shape, sizes["M"]), "MK": (*shape, sizes["M"], own[-1])}
    arrays = {name: broadcast(array, full[OWN_AXES[name]]) for name, array in arrays.items()}
    arrays["gain"] = broadcast(gain, (*shape, *own))
    return arrays, shape


def broadcast(array: Floats, shape: tuple[int, ...]) -> Floats:
    """`np.broadcast_to`, which alone would take longer than a small solve."""
    if array.shape == shape:
        return array
    if array.ndim:
        return np.broadcast_to(array, shape)
    return np.ndarray(shape, buffer=array, strides=(0,) * len(shape))


def _has_names(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "expand_dims")


def _gain_by_names(gain: Any, carriers: bool | np.bool_) -> Any:
    """Put an xarray's dimensions in our order. Those whose names say nothing keep theirs."""
    own = ("carrier",) * bool(carriers) + LINK_ENDS
    named = {axis: [dim for dim in gain.dims if role(str(dim)) == axis] for axis in own}
    if twice := [axis for axis in own if len(named[axis]) > 1]:
        raise InputError(f"gain has several dimensions for the {twice[0]}: {named[twice[0]]}")
    if gain.ndim < len(own):
        return gain
    rest = [dim for dim in gain.dims if role(str(dim)) not in own]
    # A dimension that counts realizations belongs to the batch, wherever it stands.
    spare = sorted(rest, key=lambda dim: role(str(dim)) != "realization")
    last = [(named[axis] or spare).pop() for axis in reversed(own)][::-1]
    if all(dim in gain.coords for dim in last[-2:]):
        receivers, transmitters = ([str(label) for label in gain[dim].values] for dim in last[-2:])
        check_same_order(receivers, transmitters, "gain")
    return gain.transpose(..., *last)


def _by_names(value: Any, batch: tuple[Any, ...], own: str) -> Any:
    """Line an xarray up with the dimensions of the gains' batch, and put its users last."""
    others = sorted((dim for dim in value.dims if dim not in batch), key=lambda dim: counts_users(str(dim)))
    last = others[max(0, len(others) - len(own)) :]
    if len(others) < value.ndim:
        value = value.expand_dims([dim for dim in batch if dim not in value.dims])
        values = value.transpose(..., *batch, *last).values
        return np.expand_dims(values, tuple(range(len(batch), len(batch) + len(own) - len(last))))
    return value.transpose(*others).values


def _checked_gain(gain: Any, carriers: bool | np.bool_) -> Floats:
    gain = checked_array("gain", gain)
    if gain.ndim < 2 + carriers or gain.shape[-1] != gain.shape[-2]:
        wanted = "(..., N, K, K) with carriers=True" if carriers else "(..., K, K)"
        raise InputError(f"gain must have shape {wanted}, got {gain.shape}")
    if not 1 <= gain.shape[-1] <= MAX_USERS:
        raise InputError(f"gain must describe 1 to {MAX_USERS} users, got {gain.shape[-1]}")
    if carriers and not 1 <= gain.shape[-3] <= MAX_CARRIERS:
        raise InputError(f"gain must describe 1 to {MAX_CARRIERS:,} carriers, got {gain.shape[-3]:,}")
    return gain


def _budget_count(arrays: dict[str, Floats], users: int) -> int:
    weights = arrays.get("budget_weights")
    if (weights is None) != ("budget_limits" not in arrays):
        given, missing = ("limits", "weights") if weights is None else ("weights", "limits")
        raise InputError(f"budget_{given} needs budget_{missing}: budget_weights @ power <= budget_limits")
    if weights is None:
        return 0
    if weights.ndim < 2 or weights.shape[-1] != users:
        raise InputError(
            f"budget_weights must have shape (..., M, {users}), a row for each budget and a column for each "
            f"user, got {weights.shape}"
        )
    if weights.shape[-2] > MAX_BUDGETS:
        raise InputError(f"budget_weights can have {MAX_BUDGETS:,} rows at most, got {weights.shape[-2]:,}")
    if len(empty := np.argwhere(~weights.any(axis=-1))):
        raise InputError(
            f"budget_weights has only zeros in row {empty[0].tolist()}, so no user shares that budget"
        )
    return weights.shape[-2]


def _batch_shape(shape: tuple[int, ...], arrays: dict[str, Floats], sizes: dict[str, int]) -> tuple[int, ...]:
    for name, array in arrays.items():
        if array.ndim == 0:
            continue
        axes = OWN_AXES[name]
        try:
            fits = not axes or array.shape[-1] in (1, sizes[axes[-1]])
            grown = np.broadcast_shapes(shape, array.shape[: array.ndim - len(axes)])
        except ValueError:
            fits = False
        if not fits:
            wanted = (*shape, *(sizes[axis] for axis in axes))
            raise InputError(f"{name} has shape {array.shape}, which does not broadcast against {wanted}")
        shape = grown
    return shape


def _check_snr(gain: Floats, arrays: dict[str, Floats]) -> None:
    strongest = max(gain.max(initial=0.0), arrays["self_interference"].max(initial=0.0))
    budget = max(arrays["p_max"].max(initial=0.0), 1.0)
    if float(strongest) * float(budget) > MAX_SNR * float(arrays["noise"].min(initial=np.inf)):
        raise InputError(f"gain * p_max / noise must stay below {MAX_SNR:g}; are they linear, not in dB?")
