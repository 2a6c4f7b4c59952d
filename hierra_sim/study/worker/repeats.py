"""Tell whether a user's algorithm still gives its stored results, by calling it again on a few instances."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...antennas import squared
from ...checks import Complexes, Floats
from ...status import Status
from ...strategies import Strategy
from ...user_code import Caller, Died, Isolated, Stuck, isolated
from .context import Batch, Task, solve, unpack

# Another CPU, or another size of batch, rounds differently: as a share of a power, and of its budget.
_RTOL, _ATOL = 1e-4, 1e-9
# An algorithm that does not match is called so often, for so long, but at least twice.
_ROUNDS, _SECONDS = 40, 5.0
# How often a random algorithm may be taken for changed although it is not.
_FALSE_ALARMS = 1e-3


class Comparison(NamedTuple):
    # In words: where the answers differ from the stored ones, if that shows a change.
    difference: str | None
    is_random: bool = False


def answer_in(power: Floats, beams: Complexes | None, channel: Complexes | None) -> Floats:
    """Return what is compared, in W: the powers, and with beams also what each sends towards each user."""
    if beams is None or channel is None:
        return power
    heard = squared(channel @ beams) / (squared(channel).sum(axis=-1, keepdims=True) + 1e-300)
    return np.concatenate([power[..., None, :], heard * power[..., None, :]], axis=-2)


def compare(pickled: bytes, strategy: Strategy, batch: Batch, stored: Floats) -> Comparison:
    """`stored` holds the `answer_in` on `batch`, with NaN for an answer that exceeded a budget."""
    context = unpack(pickled)
    task = replace(context.task, strategies=(strategy,))
    budget = np.maximum(task.networks(batch).p_max.reshape(len(stored), -1).max(axis=-1), 1e-300)

    def shares(power: Floats) -> Floats:
        return np.nan_to_num(power.reshape(len(power), -1) / budget[:, None], nan=-1.0)

    with isolated(context.shipment) as process:

        def answers(round: int, variation: int) -> Floats:
            # A batched algorithm gets them together and alone by turns.
            parts = [np.arange(len(stored))] if round % 2 else np.arange(len(stored))[:, None]
            found = stored.copy()
            for part in parts:
                found[part] = _powers(process, task, batch.part(part), variation, stored[part])
            return shares(found)

        first = answers(0, 0)
        if (agree := _agree(first, shares(stored))).all():
            return Comparison(None)
        # A generator that is made at import, with no seed, differs only between processes.
        process.close()
        is_random = not all(_agree(answers(round, 0), first).all() for round in _rounds())
        if is_random and not _stands_out(shares(stored), [answers(round, round) for round in _rounds()]):
            return Comparison(None, True)
    at = int(np.argmin(agree))
    where = f"realization {batch.realizations[at]} at {batch.dbm[at]:g} dBm"
    if (first[at] < 0).any():
        return Comparison(f"it now gives no allocation for {where}", is_random)
    user = int(np.argmax(abs(first[at] - shares(stored)[at])))
    then, now = stored[at].flat[user], first[at, user] * budget[at]
    return Comparison(f"for {where}, a power that was {then:.4g} W is now {now:.4g} W", is_random)


def _powers(process: Isolated, task: Task, batch: Batch, variation: int, stored: Floats) -> Floats:
    """A call that overruns its time limit says nothing, and counts as the stored one."""
    try:
        power, status = process.run(_call, task, batch, variation)
    except Stuck:
        return stored
    except Died:
        return stored * np.nan
    return np.where(status == Status.TIME_LIMIT, stored.T, power.T).T


def _call(caller: Caller, task: Task, batch: Batch, variation: int) -> tuple[Floats, np.ndarray]:
    caller.variation = variation
    values = solve(caller, task, [0], batch)[0].values
    caller.variation = 0
    return answer_in(values["power"], values.get("beams"), batch.channels.channel), values["status"]


def _rounds() -> Iterator[int]:
    deadline = time.monotonic() + _SECONDS
    for round in range(1, _ROUNDS + 1):
        if round <= 2 or time.monotonic() < deadline:
            yield round


def _agree(first: Floats, second: Floats) -> np.ndarray:
    return np.asarray(np.isclose(first, second, rtol=_RTOL, atol=_ATOL).all(axis=-1))


def _stands_out(stored: Floats, fresh: list[Floats]) -> bool:
    """Test whether the stored answers are too often the outliers among the fresh ones to be drawn alike.

    If they are drawn alike, each is the farthest from the mean with a chance of one in their number, at most.
    """
    answers = np.array([stored, *fresh])
    distance = np.linalg.norm(answers - answers.mean(axis=0), axis=-1)
    farthest = int((distance[0] > (1 + _RTOL) * distance[1:].max(axis=0) + _ATOL).sum())
    count, chance = len(stored), 1 / len(answers)
    tail = sum(
        math.comb(count, k) * chance**k * (1 - chance) ** (count - k) for k in range(farthest, count + 1)
    )
    return tail < _FALSE_ALARMS
