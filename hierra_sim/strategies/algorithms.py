"""Run a user's algorithm on a batch, check its answers, and pin each failure on its instance."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, split_precoder, with_unit_beams
from ..checks import Complexes, Floats
from ..network import FEASIBILITY_SLACK, Network, allocation_shape, budget_use, has_shared_budgets, user_power
from ..status import Status
from ..user_code import Caller, as_array
from ..user_code.calls import describe
from .outcome import Outcome

# By this share of a budget, float32 or a solver's tolerance misses full power or none.
_ROUNDING = 1e-6
# For answers in 16 bits: two roundings as a share, and the spacing of the smallest numbers.
_COARSE = {"bfloat16": (2.0**-7, 0.0), "float16": (2.0**-10, 2.0**-24)}
# Starts the cause of an answer that exceeds a budget. Such a solve is a result, and is never tried again.
OVER_BUDGET = "infeasible: "

# The flat index of a network, and what is wrong with its allocation.
Faults = Iterator[tuple[int, str]]


class WrongAnswer(Exception):
    """An algorithm returned something that is no allocation."""


def run_algorithm(
    caller: Caller,
    name: str,
    net: AnyNetwork,
    is_batched: bool,
    limit: float = math.inf,
    identify: Callable[[int], str] = str,
) -> Outcome:
    """A batch that fails is halved until the instance at fault is alone.

    `identify` gives the text from which the random numbers of the network with this flat index follow.
    """
    outcome = Outcome.of_heuristic(net)
    # With a leading axis, so that a single network is indexed as a batch is.
    batch, own = net if net.shape else net[None], allocation_shape(net)
    power, spent = outcome.power.reshape(-1, *own), outcome.seconds.reshape(-1)
    rounding = np.zeros((len(power), 2))
    beams = None if outcome.beams is None else outcome.beams.reshape(len(power), *outcome.beams.shape[-2:])

    def mark(instance: int, status: Status, cause: str = "") -> None:
        index = tuple(map(int, np.unravel_index(instance, net.shape)))
        outcome.status[index], outcome.power[index] = status, math.nan
        if beams is not None:
            beams[instance] = complex(math.nan, math.nan)
        if cause:
            outcome.errors[index] = cause[:500]

    def call(chosen: Any) -> None:
        """`chosen` is the flat index of one network, or an array of them."""
        # With as many networks as users or carriers, a transposed answer would have the right shape.
        failure = (
            (Status.PENDING, "")
            if 1 < np.size(chosen) in (own if beams is None else beams.shape[1:])
            else attempt(chosen)
        )
        if failure and np.size(chosen) == 1:
            mark(np.ravel(chosen)[0], *failure)
        elif failure:
            for half in np.array_split(chosen, 2):
                call(half)

    def attempt(chosen: Any) -> tuple[Status, str] | None:
        part, count = batch[np.unravel_index(chosen, batch.shape)], np.size(chosen)
        made = caller.call(name, lambda: _own_copy(part), f"{identify(np.ravel(chosen)[0])} {count}", limit)
        spent[chosen] = made.seconds / count
        if made.is_overdue or made.error:
            return (Status.ERROR, made.error) if made.error else (Status.TIME_LIMIT, "")
        try:
            if isinstance(part, Network):
                power[chosen], rounding[chosen] = as_powers(made.answer, part)
            elif beams is not None:
                (power[chosen], beams[chosen]), rounding[chosen] = (
                    as_beams(made.answer, part),
                    (_ROUNDING, 0.0),
                )
        except Exception as error:
            return Status.ERROR, str(error) if isinstance(error, WrongAnswer) else describe(error)
        return None

    everything = np.arange(len(power))
    # A generator belongs to one instance, so a function that takes one gets batches of one.
    batches = everything[:, None] if caller.takes_rng(name) else [everything] * bool(len(power))
    for chosen in batches if is_batched else everything:
        call(chosen)
    fixed = with_unit_beams(net, outcome.beams)
    for instance, cause in clip_and_check(fixed, outcome.power, rounding.reshape(*net.shape, 2)):
        if outcome.status.flat[instance] == Status.HEURISTIC:
            mark(instance, Status.ERROR, OVER_BUDGET + cause)
    outcome.rate = fixed.rate(outcome.power)
    outcome.status[(outcome.rate < net.min_rate * (1 - FEASIBILITY_SLACK)).any(axis=-1)] = Status.INFEASIBLE
    return outcome


def _own_copy(net: AnyNetwork) -> AnyNetwork:
    """PyTorch and scipy write into an array whatever its flags say, so an algorithm shares none with us."""
    copy = object.__new__(type(net))
    for name, value in vars(net).items():
        if isinstance(value, np.ndarray):
            value = value.copy()
            value.flags.writeable = False
        vars(copy)[name] = value
    return copy


def as_powers(answer: Any, net: Network) -> tuple[Floats, tuple[float, float]]:
    """Return the powers, and by what share and how many W their type of number may miss a budget."""
    if hasattr(answer, "power") and hasattr(answer, "status"):
        answer = answer.power
    try:
        power, kind = as_array(answer)
    except ValueError:
        power, kind = np.asarray(None), ""
    if power.dtype.kind not in "fiub":
        raise WrongAnswer(f"it returned {answer!r:.60}, not real powers")
    wanted = (*net.shape, *allocation_shape(net))
    if not net.shape and not net.carriers:
        if power.size != net.users or power.squeeze().ndim > 1:
            raise WrongAnswer(f"it returned shape {power.shape}, not one power for each of {net.users} users")
    # Only as squeeze() leaves it: shape (K, 1) comes from a function that mistakes the batch's axis.
    elif power.shape not in (wanted, (*wanted, 1), tuple(size for size in wanted if size != 1)):
        each = " and ".join(["network"] * bool(net.shape) + ["carrier"] * net.carriers)
        raise WrongAnswer(f"it returned shape {power.shape}, not {wanted}: a row of powers for each {each}")
    return power.reshape(wanted), _COARSE.get(kind, (_ROUNDING, 0.0))


def as_beams(answer: Any, net: AntennaNetwork) -> tuple[Floats, Complexes]:
    """Return the powers and the beams in a precoding matrix."""
    if getattr(answer, "beams", None) is not None:
        answer = answer.beams * np.sqrt(answer.power)[..., None, :]
    try:
        matrix = as_array(answer)[0]
    except ValueError:
        matrix = np.asarray(None)
    wanted = (*net.shape, net.antennas, net.users)
    if matrix.dtype.kind not in "fiuc":
        raise WrongAnswer(f"it returned {answer!r:.60}, not a precoding matrix")
    if matrix.shape not in (wanted, tuple(size for size in wanted if size != 1)):
        raise WrongAnswer(
            f"it returned shape {matrix.shape}, not {wanted}: a column for each user, with its power in it"
        )
    matrix = matrix.reshape(wanted).astype(complex)
    if not np.isfinite(matrix).all():
        raise WrongAnswer("its precoding matrix is not finite")
    if len(stray := np.argwhere((matrix != 0) & ~net.serves.swapaxes(-1, -2))):
        raise WrongAnswer(f"it uses antenna {stray[0, -2]} for user {stray[0, -1]}, against net.serves")
    return split_precoder(net, matrix)


def clip_and_check(net: Network, power: Floats, rounding: Floats) -> Faults:
    """Take what rounding has added off `power`, in place, and name the faults that are more than that."""
    by_carrier = power if net.carriers else power[..., None, :]
    share, watts = rounding[..., :1], rounding[..., 1:]
    yield from _clip_each_power(net, by_carrier, share * net.p_max + watts)
    watts = watts * by_carrier.shape[-2]
    if net.carriers:
        spent = user_power(net, power)
        for n, at in _first_of_each(net, spent > net.p_max * (1 + share) + watts):
            total = f"power[:, {at[-1]}] adds up to {spent[at]:.7g} W over the carriers"
            yield n, f"{total}, above p_max = {net.p_max[at]:.7g} W"
        by_carrier *= _share_that_fits(spent, net.p_max)[..., None, :]
    if has_shared_budgets(net):
        yield from _scale_to_shared_budgets(
            net, power, by_carrier, share * net.budget_limits + watts * net.users
        )


def _clip_each_power(net: Network, by_carrier: Floats, slack: Floats) -> Faults:
    p_max, slack = np.broadcast_to(net.p_max[..., None, :], by_carrier.shape), slack[..., None, :]
    inside = (by_carrier >= -slack) & (by_carrier <= p_max + slack)
    for n, at in _first_of_each(net, ~inside):
        entry = f"power[{at[-2]}, {at[-1]}]" if net.carriers else f"power[{at[-1]}]"
        yield n, f"{entry} = {by_carrier[at]:g} W is not within 0 and p_max = {p_max[at]:g} W"
    np.clip(by_carrier, 0.0, p_max, out=by_carrier)


def _scale_to_shared_budgets(net: Network, power: Floats, by_carrier: Floats, slack: Floats) -> Faults:
    used, shares = budget_use(net, user_power(net, power)), net.budget_weights > 0
    for n, at in _first_of_each(net, used > net.budget_limits + slack):
        users = np.flatnonzero(shares[at]).tolist()
        names = ", ".join(map(str, users[:8])) + ", ..." * (len(users) > 8)
        limit = net.budget_limits[at]
        yield n, f"users {names} send {used[at]:.7g} W, above their shared budget of {limit:.7g} W"
    fits = np.broadcast_to(_share_that_fits(used, net.budget_limits)[..., None], shares.shape)
    by_carrier *= fits.min(axis=-2, where=shares, initial=1.0, keepdims=True)


def _share_that_fits(used: Floats, limit: Floats) -> Floats:
    """1 where the excess is no more than the rounding of a sum, so that such an answer is kept as it is."""
    return np.divide(limit, used, out=np.ones(used.shape), where=used > limit * (1 + FEASIBILITY_SLACK / 2))


def _first_of_each(net: Network, mask: np.ndarray) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield for each network that has any its flat index, and the index in `mask` of its first true entry."""
    size = int(np.prod(mask.shape[len(net.shape) :]))
    rows = mask.reshape(-1, size)
    for n in np.flatnonzero(rows.any(axis=1)).tolist():
        yield n, np.unravel_index(n * size + rows[n].argmax(), mask.shape)
