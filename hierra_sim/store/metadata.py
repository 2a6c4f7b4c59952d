"""Create or extend a store so that a kill at any moment leaves the old one or the new one.

The root is written last. Readers go by its consolidated copy, so that one write makes the whole change.
"""

import json
import warnings
from typing import Any

import numpy as np

from ..status import STATUS_NAMES
from .files import Files, retried_if_stale
from .header import Header
from .schema import ALL_VARIABLES, FORMAT_VERSIONS, GENERATOR, LEDGER, ROOT
from .tiles import ZSTD

_COORDINATE_CHUNK = 2**16


def write_metadata(files: Files, header: Header) -> None:
    """Make the store's metadata that of `header`. Files that are right already are not touched."""
    contents = _metadata_files(header)
    for folder in (*header.layout.variables, *header.layout.coordinates):
        files.make_folder(folder)
    for key in sorted(contents, key=lambda key: (key == ROOT, key.endswith(ROOT), key)):
        if not _says_the_same(key, files.read(key), contents[key]):
            files.write(key, contents[key])


def _says_the_same(key: str, found: bytes | None, wanted: bytes) -> bool:
    """Versions of Zarr spell a document differently, and only its shapes ever change."""

    def shapes(content: bytes) -> list[Any]:
        node = json.loads(content)
        members = (node.get("consolidated_metadata") or {}).get("metadata", {})
        return [node.get("shape"), {name: member.get("shape") for name, member in members.items()}]

    try:
        return found == wanted or (key.endswith(ROOT) and shapes(found or b"") == shapes(wanted))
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
    """Have Zarr write them into memory, since it neither syncs its files nor orders its writes."""
    import zarr
    from zarr.codecs import ZstdCodec

    layout, written = header.layout, dict[str, Any]()
    root = zarr.create_group(zarr.storage.MemoryStore(written), attributes=attributes_of(header))
    root.create_group(LEDGER)
    encoding: dict[str, Any] = {
        "compressors": ZstdCodec(level=ZSTD.level, checksum=ZSTD.checksum),
        "chunk_key_encoding": {"name": "default", "separator": "."},
        "config": {"write_empty_chunks": True},
    }
    for name, variable in layout.variables.items():
        form: dict[str, Any] = {"shape": layout.shape(name), "chunks": layout.chunks(name)}
        form |= {"dimension_names": variable.dims, "dtype": variable.dtype, "fill_value": variable.fill}
        root.create_array(name, **form, attributes=_variable_attributes(name), **encoding)
    for name, (dim, labels, attributes) in coordinates(header).items():
        size = _COORDINATE_CHUNK if name == "realization" else len(labels)
        form = {"shape": labels.shape, "chunks": (size,), "dimension_names": (dim,)}
        array = root.create_array(name, **form, dtype=labels.dtype, attributes=attributes, **encoding)
        for start in range(0, len(labels), size):
            array[start : start + size] = np.asarray(labels[start : start + size])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(root.store)
    return {key: content.to_bytes() for key, content in written.items()}


def coordinates(header: Header) -> dict[str, tuple[str, Any, dict[str, Any]]]:
    """Return the dimension, values and attributes of each."""
    import pandas as pd

    omegas = [strategy.omega for strategy in header.strategies]
    users, carriers = np.arange(header.layout.users), header.layout.carriers
    return {
        "realization": ("realization", pd.RangeIndex(header.layout.realizations), {}),
        "P": ("P", np.array(header.definition["power_dbm"]), {"long_name": "power budget", "units": "dBm"}),
        # Strings of variable length: those of fixed length have no Zarr specification, and warn.
        "strategy": ("strategy", np.array(header.labels, dtype=np.dtypes.StringDType()), {}),
        "omega": ("strategy", np.array(omegas, dtype=float), {"long_name": "share of the best throughput"}),
        **{name: (name, users, {}) for name in ("user", "receiver", "transmitter")},
        **({"carrier": ("carrier", np.arange(carriers), {})} if carriers else {}),
    }


def attributes_of(header: Header) -> dict[str, Any]:
    # As JSON text, which survives a conversion to netCDF.
    texts = {
        name: json.dumps(getattr(header, name)) for name in ("labels", "definition", "config", "versions")
    }
    return {"generator": GENERATOR, "format_version": FORMAT_VERSIONS[-1], **texts, "id": header.id}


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
