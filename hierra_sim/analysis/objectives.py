"""The values of a study's objectives. A store holds three, and the others follow from rates and powers."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..checks import Floats
from ..network import Network
from ..solvers.goals import OBJECTIVES
from ..store import network_at
from ..store.header import VARYING
from ..store.schema import VARIABLES
from ..strategies import Strategy
from .reading import definition_of, in_chunks, strategies_of

# By the name of its variable, each objective that a store holds, and its unit.
STORED = {name: VARIABLES[name].units for name in ("throughput", "gee", "total_power")}
# Each strategy's own objective. Only a weighted sum or a profile needs it, as theirs has no other name.
OWN = "value"


def variable_of(objective: str) -> str:
    """Return the variable that holds an objective. A weighted sum or a profile has the objective ""."""
    return f"total_{objective}" if f"total_{objective}" in STORED else objective or OWN


_FURTHER = [name for name in OBJECTIVES if variable_of(name) not in STORED]


def further_objectives(ds: xr.Dataset) -> list[str]:
    """Return the variables that `with_objectives` has added to a study, or to its summary."""
    return [name for name in (*_FURTHER, OWN) if name in ds]


def sought_objectives(strategies: list[Strategy]) -> list[str]:
    """Return the variable of each objective that a strategy has and a store does not hold."""
    sought = {objective for strategy in strategies for objective, _ in strategy.stages}
    return [name for name in _FURTHER if name in sought] + [OWN] * any(s.weights for s in strategies)


def with_objectives(ds: xr.Dataset) -> xr.Dataset:
    """Return the dataset with a lazy variable for each of its `sought_objectives`."""
    strategies, definition = strategies_of(ds), definition_of(ds)
    names = sought_objectives(strategies)
    if not names or not has_whole_allocations(ds):
        return ds
    read = in_chunks(ds[["rate", "power"]])
    spent = read["power"].sum("carrier", skipna=False) if "carrier" in read.dims else read["power"]
    own = [in_chunks(ds[[name]])[name].variable for name in definition.get(VARYING, ())]
    inputs = read["rate"].variable, spent.variable, ds["P"].variable, *own
    added = {}
    for name in names:
        added[name] = xr.apply_ufunc(
            partial(objective_values, name, strategies, definition),
            *inputs,
            input_core_dims=[["user"], ["user"], [], *[["user"]] * len(own)],
            dask="parallelized",
            output_dtypes=[float],
        )
        added[name].attrs = (
            {"long_name": "the strategy's own objective, in the unit of its bound"}
            if name == OWN
            else {"long_name": f"the objective {name}", "units": OBJECTIVES[name].unit}
        )
    return ds.assign(added)


def has_whole_allocations(ds: xr.Dataset) -> bool:
    """A selection may lack users or carriers, the variables, or the attributes that hold the weights."""
    definition = definition_of(ds)
    needed = "rate", "power", *definition.get(VARYING, ())
    if not definition or not all(name in ds and "user" in ds[name].dims for name in needed):
        return False
    users = ds["channel"].attrs.get("users") if "channel" in ds else ds.sizes.get("receiver")
    has_users = np.array_equal(ds["user"], np.arange(users or ds.sizes["user"]))
    return has_users and ds.sizes.get("carrier") == definition.get("scenario.carriers")


class _Solved(Network):
    """Networks whose rates are known, which saves reading their gains. Powers are each user's in all."""

    def __init__(
        self, definition: Mapping[str, Any], dbm: Floats, rate: Floats, own: dict[str, Floats]
    ) -> None:
        one_band = {**definition, "scenario.carriers": None}
        vars(self).update(vars(network_at(one_band, np.eye(rate.shape[-1]), dbm, **own)), _rate=rate)

    def rate(self, power: ArrayLike) -> Floats:
        return vars(self)["_rate"]


def objective_values(
    name: str,
    strategies: list[Strategy],
    definition: Mapping[str, Any],
    rate: Floats,
    spent: Floats,
    dbm: Floats,
    *varying: Floats,
) -> Floats:
    """Return them for one chunk. `varying` has the arguments that the definition lists."""
    # A realization that is not drawn yet has NaN, and no rates either.
    arrays = (np.where(np.isnan(array), 1.0, array).reshape(len(rate), 1, -1) for array in varying)
    own = dict(zip(definition.get(VARYING, ()), arrays, strict=True))
    values, dbm = np.full(rate.shape[:-1], np.nan), dbm.ravel()
    for column, strategy in enumerate(strategies):
        if name != OWN or not strategy.heuristic:
            value = strategy.value if name == OWN else OBJECTIVES[name].value
            values[..., column] = value(
                _Solved(definition, dbm, rate[:, :, column], own), spent[:, :, column]
            )
    # A rate to the power of a weight of 0 is 1, even if it is NaN.
    return np.where(np.isnan(rate).any(axis=-1), np.nan, values)
