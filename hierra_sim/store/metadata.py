"""Create or extend a store so that a kill at any moment leaves the old one or the new one.

The root is written last. Readers go by its consolidated copy, so that one write makes the whole change.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np

from ..status import STATUS_NAMES
from .files import Files, retried_if_stale
from .header import Header
from .schema import ALL_VARIABLES, FORMAT_VERSIONS, GENERATOR, LEDGER, ROOT, Layout
from .tiles import ZSTD

_COORDINATE_CHUNK = 2**16


def write_metadata(files: Files, header: Header) -> None:
    """Make the store's metadata that of `header`. Files that are right already are not touched."""
    contents = _metadata_files(header)
    for folder in (*header.layout.variables, *header.layout.coordinates):
        files.make_folder(folder)
    for key in sorted(contents, key=lambda key: (key == ROOT, key.endswith(ROOT), key)):
        if (found := files.read(key)) is None or not _says_the_same(key, found, contents[key]):
            files.write(key, contents[key])


def _says_the_same(key: str, found: bytes, wanted: bytes) -> bool:
    """Versions of Zarr spell a document differently, so only what a run may change is compared."""

    def form(node: dict[str, Any]) -> list[Any]:
        members = (node.get("consolidated_metadata") or {}).get("metadata", {})
        attributes = [node.get("attributes", {}).get(name) for name in ("generation", "selection")]
        arrays = [node.get("shape"), node.get("chunk_grid"), node.get("chunk_key_encoding", {}).get("name")]
        return [*attributes, *arrays, {name: form(member) for name, member in members.items()}]

    try:
        return found == wanted or (key.endswith(ROOT) and form(json.loads(found)) == form(json.loads(wanted)))
    except (ValueError, AttributeError):
        return False


def wrong_coordinates(files: Files, header: Header) -> list[str]:
    """Return the coordinates that do not follow from the header, as Zarr reads them."""
    import zarr

    root = retried_if_stale(zarr.open_group)(files.for_zarr(), mode="r")
    wrong = []
    for name, (_, expected, _) in coordinates(header).items():
        try:
            stored = retried_if_stale(np.asarray)(root[name])
            # A label shows ω to a limited number of digits.
            right = (
                np.allclose(stored, expected, equal_nan=True)
                if name == "omega"
                else (stored == expected).all()
            )
        except (RuntimeError, ValueError, KeyError):
            right = False
        if not right:
            wrong.append(name)
    return wrong


def _metadata_files(header: Header) -> dict[str, bytes]:
    layout, group = header.layout, {"attributes": {}, "zarr_format": 3, "node_type": "group"}
    files, keys = {f"{LEDGER}/{ROOT}": json.dumps(group).encode()}, "default" if layout.chunk_prefix else "v2"
    for name, variable in layout.variables.items():
        form = variable.dims, layout.shape(name), layout.chunks(name), np.dtype(variable.dtype), variable.fill
        files |= _array_files(name, *form, json.dumps(_variable_attributes(name, layout)), keys)
    for name, (dim, labels, attributes) in coordinates(header).items():
        size = _COORDINATE_CHUNK if name == "realization" else len(labels)
        values = range(len(labels)) if name == "realization" else json.dumps(labels.tolist())
        files |= _array_files(
            name, (dim,), labels.shape, (size,), labels.dtype, None, json.dumps(attributes), keys, values
        )

    def consolidated(members: dict[str, Any]) -> dict[str, Any]:
        return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members}}

    members = {key.partition("/")[0]: json.loads(files[key]) for key in sorted(files) if key.endswith(ROOT)}
    members[LEDGER] |= consolidated({})
    return files | {
        ROOT: json.dumps(group | {"attributes": attributes_of(header)} | consolidated(members)).encode()
    }


# The stores of a sweep have most arrays in common.
@lru_cache(maxsize=64)
def _array_files(
    name: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    fill: Any,
    attributes: str,
    keys: str,
    values: range | str = range(0),
) -> dict[str, bytes]:
    """Have Zarr write them into memory, since it neither syncs its files nor orders its writes."""
    import zarr
    from zarr.codecs import ZstdCodec

    written: dict[str, Any] = {}
    form: dict[str, Any] = {
        "shape": shape,
        "chunks": chunks,
        "dimension_names": dims,
        "dtype": dtype,
        "fill_value": fill,
    }
    form |= {
        "compressors": ZstdCodec(level=ZSTD.level, checksum=ZSTD.checksum),
        "config": {"write_empty_chunks": True},
    }
    form |= {"chunk_key_encoding": {"name": keys, "separator": "."}, "attributes": json.loads(attributes)}
    array = zarr.create_array(zarr.storage.MemoryStore(written), **form)
    labels = json.loads(values) if isinstance(values, str) else values
    for start in range(0, len(labels), chunks[0]):
        part = labels[start : start + chunks[0]]
        array[start : start + chunks[0]] = (
            np.arange(part.start, part.stop) if isinstance(part, range) else np.array(part, dtype)
        )
    return {f"{name}/{key}": content.to_bytes() for key, content in written.items()}


def coordinates(header: Header) -> dict[str, tuple[str, Any, dict[str, Any]]]:
    """Return the dimension, values and attributes of each."""
    import pandas as pd

    omegas = [strategy.omega for strategy in header.strategies]
    layout = header.layout
    sizes = {"carrier": layout.carriers, "antenna": layout.antennas}
    return {
        "realization": ("realization", pd.RangeIndex(header.layout.realizations), {}),
        "P": ("P", np.array(header.definition["power_dbm"]), {"long_name": "power budget", "units": "dBm"}),
        # Strings of variable length: those of fixed length have no Zarr specification, and warn.
        "strategy": ("strategy", np.array(header.labels, dtype=np.dtypes.StringDType()), {}),
        "omega": ("strategy", np.array(omegas, dtype=float), {"long_name": "share of the best throughput"}),
        **{name: (name, np.arange(sizes.get(name) or layout.users), {}) for name in layout.coordinates[4:]},
    }


def attributes_of(header: Header) -> dict[str, Any]:
    # As JSON text, which survives a conversion to netCDF.
    texts = {
        name: json.dumps(getattr(header, name)) for name in ("labels", "definition", "config", "versions")
    }
    attributes = {"generator": GENERATOR, "format_version": FORMAT_VERSIONS[-1], **texts, "id": header.id}
    selection = header.selection and json.dumps(header.selection)
    optional = {"generation": header.layout.generation, "selection": selection}
    return attributes | {name: value for name, value in optional.items() if value}


def _variable_attributes(name: str, layout: Layout) -> dict[str, Any]:
    variable = ALL_VARIABLES[name]
    attributes: dict[str, Any] = {"long_name": variable.meaning}
    if variable.units:
        attributes["units"] = variable.units
    if "strategy" in variable.dims:
        attributes["coordinates"] = "omega"
    if name == "channel":
        # They tell a selection from the whole.
        attributes |= {"users": layout.users, "antennas": layout.antennas}
    if name == "status":
        attributes |= {"flag_values": list(range(len(STATUS_NAMES))), "flag_meanings": " ".join(STATUS_NAMES)}
    return attributes
