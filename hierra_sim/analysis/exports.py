"""A study as one file for other tools. All but .mat are written block by block."""

import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib import format as npy

from ..errors import InputError
from ..status import STATUS_NAMES
from ..store.files import replacing
from ..store.header import VARYING
from ..store.reader import Block
from .objectives import STORED, further_objectives, with_objectives
from .reading import blocks, channel_file, definition_of, labels_of, strategies_of

# MATLAB's limit on one variable of a v5 file, which scipy and Octave read too.
MAT_BYTES = 2**31 - 1024

# Those of a spreadsheet.
CSV_COLUMNS = 16384

_TOTALS = ("throughput", "total_power", "gee")
# The `network.*` keys that a study may have for each user, with their units and their columns in a .csv.
_SETTINGS = {
    "groups": (None, "group_{}"),
    "max_sinr_db": ("dB", "max_sinr_{}_dB"),
    "p_circuit": ("W", "p_circuit_{}_W"),
}


def export(ds: xr.Dataset, path: Path) -> None:
    """Write `ds` in the format that the suffix of `path` names."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot export to {path}: its name must end in {', '.join(_WRITERS)}")
    channels = os.path.expanduser(channel_file(ds) or "")
    if os.path.exists(path) and os.path.exists(channels) and path.samefile(channels):
        raise InputError(f"{path} holds this study's channels, and was left as it is. Choose another name")
    with output_file(path) as partial:
        writer(_with_settings(with_objectives(ds)), partial)


def _with_settings(ds: xr.Dataset) -> xr.Dataset:
    """Add the settings as coordinates of the users."""
    definition = definition_of(ds)
    for name, (unit, _) in _SETTINGS.items():
        if (given := definition.get(f"network.{name}")) is not None:
            values = np.full(ds.sizes["user"], given, float if unit else int)
            ds = ds.assign_coords({name: ("user", values, {"units": unit} if unit else {})})
    return ds


def _write_csv(ds: xr.Dataset, path: Path) -> None:
    names = [*_TOTALS, *further_objectives(ds), "bound", "nodes", "seconds", "power", "rate"]
    names += [*definition_of(ds).get(VARYING, ()), *["kept_bound"] * ("kept_bound" in ds)]
    with path.open("w", encoding="utf-8", newline="") as file:
        for rows, block in blocks(ds, names):
            frame = _tidy(ds, rows, block)
            # Text takes far more memory than the numbers do.
            frame.to_csv(file, index=False, header=rows.start == 0, chunksize=40_000 // frame.shape[1])


def _tidy(ds: xr.Dataset, rows: slice, block: Block) -> pd.DataFrame:
    """Return one row for each solve."""
    labels, users, power = labels_of(ds), range(ds.sizes["user"]), block["power"]
    carriers = range(ds.sizes.get("carrier", 0))
    spent = power.sum(axis=-2) if carriers else power
    columns = {
        "realization": ds["realization"].values[rows, None, None],
        "P_dBm": ds["P"].values[:, None],
        # A spreadsheet would run these as formulas.
        "strategy": np.array(["'" * (label[:1] in "=+-@\t\r") + label for label in labels], object),
        "omega": ds["omega"].values,
        "status": np.array(STATUS_NAMES, object)[block["status"]],
        **{_heading(ds, name): block[name] for name in _TOTALS},
        **{f"power_{user}_W": spent[..., user] for user in users},
        **{f"rate_{user}_bit_per_s": block["rate"][..., user] for user in users},
        "bound": block["bound"],
        "bound_unit": np.array(["" if s.heuristic else s.unit for s in strategies_of(ds)], object),
        "nodes": block["nodes"],
        "time_s": block["seconds"],
        **{
            _heading(ds, name): block[name]
            for name in (*further_objectives(ds), "kept_bound")
            if name in block
        },
    }
    for name in definition_of(ds).get(VARYING, ()):
        unit = _heading(ds, name).removeprefix(name)
        columns |= {f"{name}_{user}{unit}": block[name][:, None, None, user] for user in users}
    for name, (_, heading) in _SETTINGS.items():
        if name in ds.coords:
            columns |= {heading.format(user): value for user, value in enumerate(ds[name].values)}
    if (count := len(columns) + len(users) * len(carriers)) > CSV_COLUMNS:
        raise InputError(
            f"{len(users)} users on {len(carriers):,} carriers need {count:,} columns, and a .csv has at "
            f"most {CSV_COLUMNS:,}, as a spreadsheet does. Export to .nc, .npz or .mat"
        )
    columns |= {f"power_{k}_carrier_{n}_W": power[..., n, k] for k in users for n in carriers}
    shape = block["status"].shape
    frame = pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
    return frame.astype({"nodes": "Int64"})


def _heading(ds: xr.Dataset, name: str) -> str:
    unit = STORED.get(name) or ds[name].attrs.get("units")
    return f"{name}_{unit.replace('/', '_per_')}" if unit else name


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(ds.sizes)
        file.attrs.update(ds.attrs)
        for name, variable in ds.variables.items():
            dtype = h5py.string_dtype() if name == "strategy" else variable.dtype
            fill = np.nan if name in ds.data_vars and variable.dtype.kind == "f" else None
            created = file.create_variable(name, variable.dims, dtype, fillvalue=fill)
            created.attrs.update(variable.attrs)
            if name == "status":
                created.attrs["flag_values"] = np.arange(len(STATUS_NAMES), dtype=variable.dtype)
            if name in ds.coords:
                created[:] = np.array(labels_of(ds), object) if name == "strategy" else variable.values
            elif others := [str(other) for other in ds[name].coords if other not in ds.dims]:
                created.attrs["coordinates"] = " ".join(others)
        for rows, block in blocks(ds, _variables(ds)):
            for name, values in block.items():
                file[name][rows] = values


def _write_npz(ds: xr.Dataset, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in _small_arrays(ds).items():
            with archive.open(f"{name}.npy", "w") as file:
                npy.write_array(file, np.asarray(values), allow_pickle=False)
        for name in _variables(ds):
            header = {"descr": ds[name].dtype.str, "fortran_order": False, "shape": ds[name].shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array_header_1_0(file, header)
                for _, block in blocks(ds, [name]):
                    file.write(block[name].tobytes())


def _write_mat(ds: xr.Dataset, path: Path) -> None:
    """Write one variable at a time.

    Each is held whole, since MATLAB's order has the realization run fastest.
    """
    from scipy.io import savemat

    for name in _variables(ds):
        if ds[name].nbytes > MAT_BYTES:
            raise InputError(
                f"{name} has {ds[name].nbytes / 1e9:.1f} GB, and a variable in a .mat file at most 2.1 GB. "
                "Export to .nc, which MATLAB reads with ncread"
            )
    # Lists of text become cell arrays.
    small = {k: np.array(v, object) if isinstance(v, list) else v for k, v in _small_arrays(ds).items()}
    with path.open("wb") as file:
        savemat(file, small, oned_as="column")
        for name in _variables(ds):
            values = np.empty(ds[name].shape, ds[name].dtype, order="F")
            for rows, block in blocks(ds, [name]):
                values[rows] = block[name]
            savemat(file, {name: values})


def _variables(ds: xr.Dataset) -> list[str]:
    """`status` first: during a run, whatever it calls done is then complete in those that follow."""
    return sorted(map(str, ds.data_vars), key=lambda name: (name != "status", name))


def _small_arrays(ds: xr.Dataset) -> dict[str, Any]:
    budgets = np.array([10 ** ((dbm - 30) / 10) for dbm in ds["P"].values.tolist()])
    return {
        "realization": ds["realization"].values,
        "P": ds["P"].values.astype(float),
        # A scenario's own `p_max` has that name.
        "budget" if "p_max" in ds else "p_max": budgets,
        "strategy": labels_of(ds),
        "omega": ds["omega"].values,
        "status_names": list(STATUS_NAMES),
        "definition": ds.attrs.get("definition", "{}"),
        **{name: ds[name].values for name in ("carrier", *_SETTINGS) if name in ds.coords},
    }


_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": _write_csv,
    ".nc": _write_netcdf,
    ".mat": _write_mat,
    ".npz": _write_npz,
}


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Give an empty file that takes the place of `path` if the `with` ends well.

    A bad path raises InputError.
    """
    path = Path(os.path.realpath(path))
    with replacing(str(path)) as partial:
        try:
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            Path(partial).touch(exist_ok=False)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"cannot write {path}: {path.parent} is not a folder") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        yield Path(partial)
