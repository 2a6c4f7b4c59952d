"""Create or extend a store so that a kill at any moment leaves the old one or the new one.

Zarr lays the metadata out in memory, and the files are copied from there with the root's last.
Readers go by the root's consolidated copy, so that one write makes the whole change.
"""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..status import STATUS_NAMES
from .files import Files
from .header import Header
from .schema import ALL_VARIABLES, GENERATOR, LEDGER, ROOT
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

    root = zarr.open_group(files.url, mode="r")
    wrong = []
    for name, (_, expected, _) in coordinates(header, omegas).items():
        try:
            stored = np.asarray(root[name])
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
    import zarr
    from zarr.codecs import ZstdCodec

    layout = header.layout
    memory: dict[str, Any] = {}
    root = zarr.create_group(zarr.storage.MemoryStore(memory), zarr_format=3, attributes=_attributes(header))
    root.create_group(LEDGER)
    encoding: dict[str, Any] = {
        "compressors": ZstdCodec(level=ZSTD.level, checksum=ZSTD.checksum),
        "chunk_key_encoding": {"name": "default", "separator": "."},
        "config": {"write_empty_chunks": True},
    }
    for name, variable in layout.variables.items():
        root.create_array(
            name,
            shape=layout.shape(name),
            chunks=layout.chunks(name),
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=_variable_attributes(name),
            **encoding,
        )
    for name, (dim, values, attributes) in coordinates(header, omegas).items():
        chunks = (_COORDINATE_CHUNK if name == "realization" else len(values),)
        root.create_array(
            name, data=values, chunks=chunks, dimension_names=[dim], attributes=attributes, **encoding
        )
    with warnings.catch_warnings():
        # xarray warns of a store without consolidated metadata, and Zarr of writing it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(root.store)
    return {key: buffer.to_bytes() for key, buffer in memory.items()}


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
