"""Datasets with numbers that a test chooses, for statistics that can be worked out independently."""

import json

import numpy as np
import xarray as xr

from hierra_sim.status import Status
from hierra_sim.strategies import strategy_from_label

DIMS = ("realization", "P", "strategy")
METRICS = ("throughput", "gee", "total_power")
OBJECTIVE_VARIABLES = dict(zip(("throughput", "gee", "power"), METRICS, strict=True))


def made_up(realizations=200, labels=("tp", "htee95", "gee"), dbm=(-10.0, 23.0), seed=0, **definition):
    """Strategies are correlated within a realization, and `tp` and `gee` are best at their objectives."""
    rng = np.random.default_rng(seed)
    shape = (realizations, len(dbm), len(labels))
    data = {}
    for name, best, scale in zip(METRICS, ("tp", "gee", "tp"), (3e6, 5e6, 0.2), strict=True):
        shares = np.where(np.array(labels) == best, 1.0, rng.uniform(0.5, 1.0, shape))
        data[name] = (DIMS, scale * rng.lognormal(0, 0.5, (*shape[:2], 1)) * shares)
    heuristic = [strategy_from_label(label).heuristic for label in labels]
    status = np.broadcast_to(np.where(heuristic, Status.HEURISTIC, Status.OPTIMAL), shape)
    data["status"] = (DIMS, status.astype("i1"))
    bound = np.full(shape, np.nan)
    for column, strategy in enumerate(map(strategy_from_label, labels)):
        if name := OBJECTIVE_VARIABLES.get(
            "throughput" if strategy.label == "schedule" else strategy.objective
        ):
            bound[..., column] = data[name][1][..., column]
    data["bound"] = (DIMS, bound)
    definition = {"seed": seed, "power_dbm": list(dbm), "solver.rtol": 1e-4, "solver.atol": 0.0} | definition
    coords = {"realization": np.arange(realizations), "P": list(dbm), "strategy": list(labels)}
    return xr.Dataset(data, coords, {"definition": json.dumps(definition)})


def cap(ds, factor, status=Status.NODE_LIMIT, **where):
    """Stop the solves at `where` with their allocation, and with a bound of `factor` times their value."""
    ds["status"].loc[where] = status
    ds["bound"].loc[where] *= factor


def mark(ds, status, keep_values=False, **where):
    """Give the solves at `where` another status. A slice of realizations includes its end."""
    ds["status"].loc[where] = status
    for name in () if keep_values else METRICS:
        ds[name].loc[where] = np.nan


WEIGHTS, MU, P_CIRCUIT = np.array([1.0, 2.0, 0.5]), np.array([4.0, 3.0, 5.0]), np.array([0.1, 0.2, 0.05])


def with_allocations(ds, carriers=None):
    """Three users' rates and powers. Those of each optimiser are the best at every objective but power."""
    rng = np.random.default_rng(1)
    shape = ds["status"].shape
    shares = np.where(ds["status"].values[..., None] == Status.OPTIMAL, 1.0, rng.uniform(0.3, 1, (*shape, 3)))
    rate = 1e6 * rng.lognormal(0, 1, (*shape[:2], 1, 3)) * shares
    power = np.repeat(rng.uniform(0, 0.05, (*shape[:2], 1, carriers or 1, 3)), shape[2], axis=2)
    ds = ds.assign(rate=((*DIMS, "user"), rate), power=((*DIMS, "carrier", "user"), power))
    settings = {"weights": WEIGHTS, "mu": MU, "p_circuit": P_CIRCUIT}
    definition = json.loads(ds.attrs["definition"]) | {
        f"network.{k}": v.tolist() for k, v in settings.items()
    }
    definition |= {"scenario.carriers": carriers} if carriers else {}
    ds = ds.assign_coords(user=[0, 1, 2], receiver=[0, 1, 2]).assign_attrs(definition=json.dumps(definition))
    return ds if carriers else ds.squeeze("carrier")


def objectives_of(ds, weights=WEIGHTS, mu=MU, p_circuit=P_CIRCUIT):
    """By their textbook formulas."""
    rate, power = ds["rate"].values, ds["power"].values
    spent = power.sum(axis=-2) if power.ndim > rate.ndim else power
    with np.errstate(divide="ignore"):
        logs = np.average(np.log(rate), axis=-1, weights=np.broadcast_to(weights, rate.shape[-1]))
    return {
        "fairness": rate.min(axis=-1),
        "proportional": np.exp(logs),
        "wsee": (weights * rate / (mu * spent + p_circuit)).sum(axis=-1),
    }
