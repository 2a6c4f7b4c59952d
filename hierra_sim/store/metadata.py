"""Create or extend a store so that a kill at any moment leaves the old one or the new one.

The root is written last. Readers go by its consolidated copy, so that one write makes the whole change.
The files are those that Zarr would write, made here since importing it would slow every command down.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from ..status import STATUS_NAMES
from .files import Files
from .header import Header
from .schema import ALL_VARIABLES, GENERATOR, LEDGER, ROOT
from .stale_handles import retried_if_stale
from .tiles import ZSTD

_COORDINATE_CHUNK = 2**16


def write_metadata(files: Files, header: Header, omegas: Sequence[float]) -> None:
    """Make the store's metadata that of `header`. Files that are right already are not touched."""
    contents = _metadata_files(header, omegas)
    for folder in (*header.layout.variables, *header.layout.coordinates):
        files.make_folder(folder)
    for key in sorted(contents, key=lambda key: (key == ROOT, key.endswith(ROOT), key)):
        if files.read(key) != contents[key]:
            files.write(key, contents[key])


def wrong_coordinates(files: Files, header: Header, omegas: Sequence[float]) -> list[str]:
    """The coordinates that do not follow from the header, as Zarr reads them."""
    import zarr

    root = retried_if_stale(zarr.open_group)(files.for_zarr(), mode="r")
    wrong = []
    for name, (_, expected, _) in coordinates(header, omegas).items():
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


def _metadata_files(header: Header, omegas: Sequence[float]) -> dict[str, bytes]:
    layout, contents = header.layout, {}
    nodes = {LEDGER: _group({})}
    for name, variable in layout.variables.items():
        shape, chunks, attributes = layout.shape(name), layout.chunks(name), _variable_attributes(name)
        nodes[name] = _array(
            shape, chunks, np.dtype(variable.dtype), variable.fill, variable.dims, attributes
        )
    for name, (dim, values, attributes) in coordinates(header, omegas).items():
        size = _COORDINATE_CHUNK if name == "realization" else len(values)
        fill = np.zeros(1, values.dtype).item()
        nodes[name] = _array(values.shape, (size,), values.dtype, fill, (dim,), attributes)
        for index, start in enumerate(range(0, len(values), size)):
            contents[f"{name}/c.{index}"] = _coordinate_chunk(values[start : start + size], size)
    contents |= {f"{name}/{ROOT}": json.dumps(node, indent=2).encode() for name, node in nodes.items()}
    nodes[LEDGER] = _group({}, members={})
    root = _group(_attributes(header), {name: nodes[name] for name in sorted(nodes, key=str.casefold)})
    return contents | {ROOT: json.dumps(root, indent=2).encode()}


def _group(attributes: dict[str, Any], members: dict[str, Any] | None = None) -> dict[str, Any]:
    inline = {"kind": "inline", "must_understand": False, "metadata": members}
    consolidated = {} if members is None else {"consolidated_metadata": inline}
    return {"attributes": attributes, "zarr_format": 3, **consolidated, "node_type": "group"}


def _array(
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype,
    fill: Any,
    dims: Sequence[str],
    attributes: dict,
) -> dict[str, Any]:
    is_text = dtype.kind == "T"
    serializer: dict[str, Any] = {"name": "vlen-utf8", "configuration": {}} if is_text else {"name": "bytes"}
    if not is_text and dtype.itemsize > 1:
        serializer["configuration"] = {"endian": "little"}
    return {
        "shape": list(map(int, shape)),
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(map(int, chunks))}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill if is_text or not np.isnan(fill) else "NaN",
        "codecs": [
            serializer,
            {"name": "zstd", "configuration": {"level": ZSTD.level, "checksum": ZSTD.checksum}},
        ],
        "attributes": attributes,
        "dimension_names": dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _coordinate_chunk(values: np.ndarray, size: int) -> bytes:
    if values.dtype.kind == "T":
        return bytes(ZSTD.encode(VLenUTF8().encode(values.astype(object))))
    return bytes(ZSTD.encode(np.pad(values, (0, size - len(values))).astype(values.dtype.newbyteorder("<"))))


def coordinates(header: Header, omegas: Sequence[float]) -> dict[str, tuple[str, Any, dict[str, Any]]]:
    """The dimension, values and attributes of each."""
    users, carriers = np.arange(header.layout.users), header.layout.carriers
    return {
        "realization": ("realization", np.arange(header.layout.realizations), {}),
        "P": ("P", np.array(header.definition["power_dbm"]), {"long_name": "power budget", "units": "dBm"}),
        # Strings of variable length: those of fixed length have no Zarr specification, and warn.
        "strategy": ("strategy", np.array(header.labels, dtype=np.dtypes.StringDType()), {}),
        "omega": ("strategy", np.array(omegas, dtype=float), {"long_name": "share of the best throughput"}),
        **{name: (name, users, {}) for name in ("user", "receiver", "transmitter")},
        **({"carrier": ("carrier", np.arange(carriers), {})} if carriers else {}),
    }


def _attributes(header: Header) -> dict[str, Any]:
    # As JSON text, which survives a conversion to netCDF.
    texts = {
        name: json.dumps(getattr(header, name)) for name in ("labels", "definition", "config", "versions")
    }
    return {"generator": GENERATOR, "format_version": header.format_version, **texts}


def _variable_attributes(name: str) -> dict[str, Any]:
    variable = ALL_VARIABLES[name]
    attributes: dict[str, Any] = {"long_name": variable.meaning}
    if variable.units:
        attributes["units"] = variable.units
    if "strategy" in variable.dims:
        attributes["coordinates"] = "omega"
    if name == "status":
        attributes |= {"flag_values": list(range(len(STATUS_NAMES))), "flag_meanings": " ".join(STATUS_NAMES)}
    return attributes
