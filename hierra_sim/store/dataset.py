"""A store as an xarray dataset, and the networks behind its numbers."""

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..antennas import AntennaNetwork, AnyNetwork, Downlink, Uplink
from ..checks import Floats
from ..errors import InputError
from ..network import Network
from .files import open_files
from .header import Header, read_header
from .schema import LEDGER

if TYPE_CHECKING:
    import xarray as xr


def open_results(store: str | os.PathLike) -> "xr.Dataset":
    """Open a study's results, also while a run is writing them.

    Values are read when they are needed: call `.load()` to have all of them in memory. A solve counts only
    if no file of its tile is missing. Otherwise it is `pending`, and its values are NaN.

    Parameters
    ----------
    store : str or path
        The store's folder, or an fsspec URL such as ``s3://bucket/a.zarr``.

    Returns
    -------
    xarray.Dataset
        Over (realization, P, strategy), with `P` in dBm: `status`, `throughput` in bit/s, `total_power` in W,
        `gee` in bit/J, `bound` in the unit of the strategy's last objective, `nodes` and `seconds`.
        With a further axis, user: `power` in W and `rate` in bit/s. Over (realization, receiver,
        transmitter): `gain` over noise, in 1/W. Where it varies by realization, `self_interference` over
        (realization, user), in 1/W. `status` indexes its attribute `flag_meanings`: 0 is pending, 1 optimal.
        With carriers, `power` has the axis carrier before user, and `gain` has it before receiver.
        With antennas, the complex `channel` over (realization, user, antenna) stands in the place of `gain`,
        and `beams` has the further axes antenna and user.
        Where the scenario gives them: `estimate`, like `gain`, and arguments of `Network` such as `weights`
        and `min_rate` over (realization, user). It has all that any run has asked of the store.

    Raises
    ------
    ValueError
        If there is no store of ours. Reading a value raises it if its chunk is corrupt, or if the store has
        been removed or replaced.

    See Also
    --------
    summarize : The means and gaps of such a dataset.

    Examples
    --------
    >>> import tempfile
    >>> import hierra_sim as hs
    >>> folder = tempfile.TemporaryDirectory()
    >>> _ = hs.run(realizations=3, power_dbm=[-10, 23], store=folder.name)
    >>> ds = hs.open_results(folder.name)
    >>> dict(ds["power"].sizes)
    {'realization': 3, 'P': 2, 'strategy': 3, 'user': 4}
    >>> ds["status"].sel(P=23, strategy="htee95").values.tolist()
    [1, 1, 1]
    >>> folder.cleanup()
    """
    files = open_files(store)
    header = read_header(files, copies=True)
    # Here, because workers import this module and need neither xarray nor Dask's arrays.
    from .lazy import open_copy, open_store

    return open_store(files, header) if LEDGER in files.names() else open_copy(files, header)


def open_selection(store: str, header: Header | None = None) -> "xr.Dataset":
    """Open the realizations, budgets and strategies that `header` selects, or else the store's last run."""
    from .lazy import open_store

    files = open_files(store)
    if LEDGER not in files.names():
        return open_results(store)
    now = read_header(files)
    ds, asked = open_store(files, now), (header or now).selected
    if asked.layout.realizations < now.layout.realizations:
        ds = ds.isel(realization=slice(asked.layout.realizations))
    if (asked.labels, asked.definition["power_dbm"], _identities(asked)) != (
        now.labels,
        now.definition["power_dbm"],
        _identities(now),
    ):
        budgets, strategies = now.indices(asked.definition["power_dbm"], asked.strategies)
        if min(*budgets, *strategies) < 0:
            raise InputError(f"{files.url} has been replaced since this study ran")
        ds = ds.isel(P=budgets, strategy=strategies)
        ds = ds.assign_coords(strategy=np.array(asked.labels, ds["strategy"].dtype))
        ds.attrs |= {name: json.dumps(getattr(asked, name)) for name in ("labels", "definition")}
        ds.attrs.pop("selection", None)
    return ds


def _identities(header: Header) -> list[str]:
    return [strategy.identity for strategy in header.strategies]


def network_at(definition: Mapping[str, Any], gain: Any = None, dbm: Any = None, **own: Any) -> AnyNetwork:
    """Return the networks of a study, with all their limits. The budgets `dbm` broadcast against `(...)`.

    `gain` is `(..., K, K)`, or `(..., N, K, K)` in a study with carriers. `own` has the channels' other
    variables. Their self-interference adds to the key's, their `p_max` caps the budget, and the rest replace
    their keys. With antennas, their `channel` stands in the place of `gain`.
    """
    budget = _linear(np.subtract(dbm, 30))[..., None]
    keys = {key.removeprefix("network."): v for key, v in definition.items() if key.startswith("network.")}
    if "self_interference" in own:
        own["self_interference"] = np.add(own["self_interference"], keys.get("self_interference", 0.0))
    own["p_max"] = np.minimum(budget, own["p_max"]) if "p_max" in own else budget
    groups, direction = keys.pop("groups", None), keys.pop("direction", None)
    if "max_sinr_db" in keys:
        keys["max_sinr"] = _linear(keys.pop("max_sinr_db"))
    keys = {name: value for name, value in (keys | own).items() if not name.startswith("estimate")}
    if "channel" in keys:
        return _with_antennas(direction, groups, keys)
    if groups:
        keys |= {
            "budget_weights": (np.unique(groups)[:, None] == groups).astype(float),
            "budget_limits": budget,
        }
    return Network(gain, carriers=bool(definition.get("scenario.carriers")), **keys)


def _with_antennas(direction: str, groups: list[int] | None, keys: dict[str, Any]) -> AntennaNetwork:
    """Each station has equally many of the antennas, in their order, its own users, and a budget."""
    del keys["self_interference"]
    stations, budget = max(groups or [0]) + 1, keys.pop("p_max")
    owned = np.repeat(np.eye(stations), keys["channel"].shape[-1] // stations, axis=1)
    keys["serves"] = owned[groups] if groups else None
    if direction == "uplink":
        return Uplink(p_max=budget, **keys)
    keys |= {"budget_weights": owned, "budget_limits": budget} if groups else {}
    return Downlink(p_max=stations * budget[..., 0], **keys)


def _linear(db: ArrayLike) -> Floats:
    levels, index = np.unique(db, return_inverse=True)
    # One at a time, since numpy's vector code may round a number differently at another place in an array.
    return np.array([10 ** (level / 10) for level in levels.tolist()])[index].reshape(np.shape(db))
