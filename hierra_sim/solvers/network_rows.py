"""Networks as the rows that kernels read, and back. rows.py gives their form, which is of one carrier."""

from weakref import WeakKeyDictionary

import numpy as np

from ..checks import Floats
from ..network import PER_USER, Network
from . import rows
from .constraints import most_power

# Bytes. A network's rows are kept for its next solve, unless that would double a large batch.
_MOST_REMEMBERED = 2**26
_basic_rows: WeakKeyDictionary[Network, Floats] = WeakKeyDictionary()
_extended_rows: WeakKeyDictionary[Network, Floats] = WeakKeyDictionary()


def rows_of(net: Network) -> Floats:
    table = _basic_rows.get(net)
    if table is None and not net.shape:
        parts = [net.bandwidth, net.p_static, *(getattr(net, name) for name in PER_USER), net.gain]
        table = _basic_rows[net] = np.concatenate(parts, axis=None)
    elif table is None:
        table = _filled(net, _basic_size(net.users))
        if table.nbytes <= _MOST_REMEMBERED:
            _basic_rows[net] = table
    return table


def extended_rows_of(net: Network) -> Floats:
    if (table := _extended_rows.get(net)) is not None:
        return table
    users, budgets = net.users, net.budget_limits.shape[-1]
    table = _filled(net, _basic_size(users) + (rows.BUDGET_WEIGHTS + budgets) * users + budgets)
    own = extension_blocks(table, users)
    own[..., rows.MAX_SINR, :] = net.max_sinr
    own[..., rows.P_CIRCUIT, :], own[..., rows.BUDGET_WEIGHTS :, :] = net.p_circuit, net.budget_weights
    table[..., table.shape[-1] - budgets :] = net.budget_limits
    if table.nbytes <= _MOST_REMEMBERED:
        _extended_rows[net] = table
    return table


def network_from(row: Floats, users: int) -> Network:
    blocks = basic_blocks(row, users)
    given = dict(zip(PER_USER, blocks, strict=False))
    if (budgets := budgets_in(row, users)) is not None:
        own = extension_blocks(row, users)
        given |= {"max_sinr": own[rows.MAX_SINR], "p_circuit": own[rows.P_CIRCUIT]}
        given |= {"budget_weights": own[rows.BUDGET_WEIGHTS :], "budget_limits": row[len(row) - budgets :]}
    given |= {"bandwidth": row[rows.BANDWIDTH], "p_static": row[rows.P_STATIC]}
    return Network(blocks[rows.GAIN :], carriers=False, **given)


def without_shared_budgets(row: Floats, users: int) -> Floats:
    """Return an extended row, in which each user may send what the budgets would allow it alone."""
    loose, limits = row[: _basic_size(users) + rows.BUDGET_WEIGHTS * users].copy(), network_from(row, users)
    basic_blocks(loose, users)[rows.P_MAX] = most_power(
        limits.p_max, limits.budget_weights, limits.budget_limits
    )
    return loose


def row_of_users(row: Floats, users: int, chosen: np.ndarray) -> Floats:
    """Return the row of these users alone, with the shared budgets that any of them is in."""
    blocks = basic_blocks(row, users)[:, chosen]
    parts = [row[: rows.NETWORK_HEAD], blocks[: rows.GAIN], blocks[rows.GAIN + chosen]]
    if (budgets := budgets_in(row, users)) is not None:
        own = extension_blocks(row, users)[:, chosen]
        is_in = own[rows.BUDGET_WEIGHTS :].any(axis=1)
        parts += [
            own[: rows.BUDGET_WEIGHTS],
            own[rows.BUDGET_WEIGHTS :][is_in],
            row[len(row) - budgets :][is_in],
        ]
    return np.concatenate(parts, axis=None)


def budgets_in(table: Floats, users: int) -> int | None:
    """Return the number of shared budgets, or None if the rows are not extended."""
    extra = table.shape[-1] - _basic_size(users)
    return (extra - rows.BUDGET_WEIGHTS * users) // (users + 1) if extra else None


def basic_blocks(table: Floats, users: int) -> Floats:
    """Return a view, by block and user."""
    part = table[..., rows.NETWORK_HEAD : _basic_size(users)]
    return part.reshape((*table.shape[:-1], rows.GAIN + users, users))


def extension_blocks(table: Floats, users: int) -> Floats:
    budgets = budgets_in(table, users) or 0
    part = table[..., _basic_size(users) : table.shape[-1] - budgets]
    return part.reshape((*table.shape[:-1], rows.BUDGET_WEIGHTS + budgets, users))


def _basic_size(users: int) -> int:
    return rows.NETWORK_HEAD + (rows.GAIN + users) * users


def _filled(net: Network, size: int) -> Floats:
    table = np.empty((*net.shape, size))
    table[..., rows.BANDWIDTH], table[..., rows.P_STATIC] = net.bandwidth, net.p_static
    blocks = basic_blocks(table, net.users)
    for block, name in enumerate(PER_USER):
        blocks[..., block, :] = getattr(net, name)
    blocks[..., rows.GAIN :, :] = net.gain[..., 0, :, :] if net.carriers else net.gain
    return table
