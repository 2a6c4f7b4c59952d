"""The metadata that we write without Zarr is what Zarr writes."""

import json

import numpy as np
import pytest
import zarr

from hierra_sim.store.files import open_files
from hierra_sim.store.header import Header
from hierra_sim.store.metadata import coordinates, write_metadata
from hierra_sim.store.schema import LEDGER, Layout
from tests.support import files_of


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("layout", [Layout(5, 2, 2, 3, 4, 1), Layout(70_000, 2, 2, 1, 250, 2, True, 3)])
def test_zarr_writes_the_same_files(tmp_path, layout):
    header, omegas = Header(layout, ["htee95", "größe"], {"power_dbm": [-1.5, 23.0]}, {}, {}), [0.95, np.nan]
    files = open_files(tmp_path / "ours")
    files.make_folder(LEDGER)
    write_metadata(files, header, omegas)
    ours = zarr.open_group(files.url, mode="r")
    theirs = zarr.create_group(tmp_path / "theirs", attributes=dict(ours.attrs))
    theirs.create_group(LEDGER)
    encoding = {
        "compressors": zarr.codecs.ZstdCodec(level=-1, checksum=True),
        "chunk_key_encoding": {"name": "default", "separator": "."},
        "config": {"write_empty_chunks": True},
    }
    for name, variable in layout.variables.items():
        form = {"shape": layout.shape(name), "chunks": layout.chunks(name), "dimension_names": variable.dims}
        values = {"dtype": variable.dtype, "fill_value": variable.fill, "attributes": dict(ours[name].attrs)}
        theirs.create_array(name, **form, **values, **encoding)
    for name, (dim, values, attributes) in coordinates(header, omegas).items():
        form = {"chunks": (2**16 if name == "realization" else len(values),), "dimension_names": [dim]}
        theirs.create_array(name, data=values, attributes=attributes, **form, **encoding)
    zarr.consolidate_metadata(theirs.store)

    def contents(folder):
        files = files_of(tmp_path / folder)
        nodes = {key: json.loads(text) for key, text in files.items() if key.endswith(".json")}
        # Some versions of Zarr write this as null, and others leave it out.
        return files | {key: {"consolidated_metadata": None} | node for key, node in nodes.items()}

    assert contents("ours") == contents("theirs")
