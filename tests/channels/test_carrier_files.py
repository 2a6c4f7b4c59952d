"""Files with an axis of carriers."""

import io
import tracemalloc
from itertools import permutations

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import hierra_sim as hs
from hierra_sim.errors import InputError
from tests.channels.support import assert_reads, offered, source_of
from tests.channels.test_files import WRITERS

DIMS = ("realization", "carrier", "receiver", "transmitter")
G = np.random.default_rng(0).uniform(1, 2, (2, 5, 3, 3)).round(6) + 50 * np.eye(3)
LONG = xr.DataArray(G, dims=("drop", "tone", "rx", "tx"), name="gain").to_dataframe().reset_index()
WIDE = pd.DataFrame(G.reshape(10, 9), columns=[f"g{i}{j}" for i in "123" for j in "123"])
DRAW, TONE = np.divmod(np.arange(10), 5)


@pytest.mark.parametrize("name", WRITERS)
def test_four_axes_in_every_format(tmp_path, name):
    WRITERS[name](path := tmp_path / name, H=G)
    source = assert_reads(path, G)
    assert (source.carriers, source.definition["carriers"]) == (5, 5)
    assert "2 realizations of 3 users on 5 carriers" in source.description
    assert "set scenario.axes=[carrier,realization,receiver,transmitter]" in source.description
    assert source.gains(1, 1).shape == (0, 5, 3, 3)

    WRITERS[name](path, H=G.transpose(2, 3, 1, 0))
    assert_reads(path, G, **offered(path)[0])
    np.testing.assert_array_equal(hs.load_channels(path, carriers=5), G)


def test_every_order_of_axes(tmp_path):
    for order in permutations(range(4)):
        np.save(tmp_path / "a.npy", G.transpose(order))
        assert_reads(tmp_path / "a.npy", G, axes=[DIMS[n] for n in order])


@pytest.mark.parametrize(
    ("values", "keys", "expected"),
    [
        (G[0], {"carriers": 5}, G[:1]),
        (G[0].transpose(1, 2, 0), {"carriers": 5}, G[:1]),
        (G[0].T, {"axes": "[transmitter,receiver,carrier]"}, G[:1]),
        (G.swapaxes(0, 1), {"carriers": 5}, G),
        (G.reshape(2, 5, 9), {"carriers": 5}, G),
        (G[0].reshape(5, 9), {"carriers": 5}, G[:1]),
        (G.reshape(10, 3, 3), {"carriers": 5, "axes": "[realization*carrier,receiver,transmitter]"}, G),
        (G[:, :1], {}, G[:, :1]),
        (G[..., :1, :1], {}, G[..., :1, :1]),
    ],
)
def test_keys_are_evidence(tmp_path, values, keys, expected):
    np.save(tmp_path / "a.npy", values)
    assert_reads(tmp_path / "a.npy", expected, **keys)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (G, {"carriers": 4}, "not fit scenario.carriers=4. Set .*scenario.carriers=5 for 2 realizations"),
        (G[0], {"carriers": 4}, "5 realizations of 3 users.*leave out scenario.carriers"),
        (G, {"carriers": 0}, "scenario.carriers must be a whole number"),
        (G, {"axes": "[realization,receiver,transmitter]"}, r"Set scenario.axes=\[realization,carrier,"),
        (G.reshape(10, 3, 3), {"carriers": 5}, r"Set scenario.axes=\[realization\*carrier,receiver,"),
        (G[0], {"axes": "[realization*carrier,receiver,transmitter]"}, "Set scenario.carriers"),
        (np.ones((3, 3, 5, 5)), {"carriers": 5}, r"several ways.*carrier.*realization.* or "),
        (np.ones((2, 3, 4, 5)), {}, "Carriers take one more axis"),
        (np.ones((1, 40_000, 1, 1)), {}, "1 user on 40000 carriers.* limit is 32768"),
        (np.where(G[1, 4, 0, 2] == G, -1, G), {}, r"\[1, 4, 0, 2\] \(realization 1, carrier 4, receiver 0,"),
    ],
)
def test_refusals(tmp_path, values, keys, message):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        source_of(tmp_path / "a.npy", **keys)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("name", ["carrier", "subcarrier_index", "frequency", "tone", "freq_kHz", "PRB"])
def test_named_dimensions(tmp_path, engine, name):
    array, path = xr.DataArray(G, dims=("drop", name, "rx", "tx"), name="H"), tmp_path / "a.nc"
    array.transpose("tx", name, "rx", "drop").to_netcdf(path, engine=engine)
    assert_reads(path, G)
    array[0].to_netcdf(path, engine=engine)
    assert_reads(path, G[:1])
    assert "against the file's own names" in assert_reads(path, G[0], axes=[DIMS[0], *DIMS[2:]]).description


def test_other_dimensions(tmp_path):
    array, path = xr.DataArray(G, dims=("drop", "frequency", "rx", "tx"), name="H"), tmp_path / "a.nc"
    array.rename(frequency="antenna").to_netcdf(path)
    assert_reads(path, G, **offered(path)[0])
    array[0, :1].to_netcdf(path)
    assert_reads(path, G[0, 0])
    array.stack(link=("tx", "rx")).reset_index("link").to_netcdf(path)
    assert_reads(path, G)
    array.to_dataset().assign(self_interference=(("drop", "user"), G[:, 0, 0])).to_netcdf(path)
    np.testing.assert_array_equal(assert_reads(path, G).read(0, 2).self_interference, G[:, 0, 0])


def test_a_list_of_frequencies_beside_unnamed_matrices(tmp_path):
    np.savez(path := tmp_path / "a.npz", H=G[0], frequencies=np.arange(5.0))
    with pytest.raises(InputError, match=r"frequencies lists as many carriers.* Set scenario\.carriers=5"):
        source_of(path)
    assert_reads(path, G[:1], carriers=5)
    assert_reads(path, G[0], axes=[DIMS[0], *DIMS[2:]])


def test_matlab_and_octave(tmp_path):
    cells = np.empty((2, 5), object)
    for at in np.ndindex(2, 5):
        cells[at] = G[at]
    savemat(path := tmp_path / "a.mat", {"H": cells})
    assert_reads(path, G)
    savemat(path, {"H": cells[0]})
    assert_reads(path, G[:1], carriers=5)
    savemat(path, {"H": G.reshape(2, 5, 9)})
    with pytest.raises(InputError, match=r"MATLAB and numpy.*\[realization,carrier,transmitter\*receiver\]"):
        source_of(path, carriers=5)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["H/value"] = G.transpose(2, 3, 1, 0).T
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_reads(path, G, carriers=5)


def csv(table, index=False, **options):
    return table.to_csv(index=index, **options)


def across(column, table=LONG):
    return table.set_index([name for name in table if name != "gain"])["gain"].unstack(column)


def titled(title, gains):
    text = io.StringIO()
    for at in np.ndindex(gains.shape[:2]):
        np.savetxt(text, gains[at], header=title.format(*at), comments="")
    return text.getvalue()


ONE = LONG[LONG["drop"] == 0].drop(columns="drop")
TABLES = {
    "long": (csv(LONG), G),
    "shuffled": (csv(LONG.sample(frac=1, random_state=0)[["gain", "tx", "tone", "drop", "rx"]], True), G),
    "one realization": (csv(ONE), G[:1]),
    "in GHz": (csv(LONG.assign(tone=2.4 + LONG.tone / 64).rename(columns={"tone": "Frequency (GHz)"})), G),
    "number and frequency": (csv(LONG.assign(freq=LONG.tone * 15e3)), G),
    "unnamed draws": (csv(LONG.rename(columns={"drop": "k"})), G),
    "transmitters across": (csv(across("tx"), True), G),
    "one realization, transmitters across": (csv(across("tx", ONE), True), G[:1]),
    "carriers across": (csv(across("tone").add_prefix("sc"), True), G),
    "one realization, carriers across": (csv(across("tone", ONE).add_prefix("sc"), True), G[:1]),
    "wide": (csv(WIDE.assign(realization=DRAW, subcarrier=TONE)), G),
    "wide, no draws": (csv(WIDE.set_index(pd.Index(TONE, name="carrier")), True), G),
    "wide, labels": (csv(WIDE[:5].set_index(pd.Index([f"tone{n}" for n in range(5)])), True), G[:1]),
    "wide, transposed": (csv(WIDE[:4].T.add_prefix("sc")), G[:1, :4]),
    "titles": (titled("Draw {} on subcarrier {}", G), G),
    "comments": (titled("# carrier {1}", G[:1]), G[:1]),
    "no header": (csv(LONG, header=False), G),
    # These have no carriers.
    "one frequency": (csv(LONG[LONG.tone == 0].assign(tone=2.4e9)), G[:, 0]),
    "a frequency for each draw": (csv(LONG[LONG.tone == 0].assign(tone=LONG["drop"])), G[:, 0]),
    "wide, one frequency": (csv(WIDE.assign(frequency=2.4e9)), G.reshape(10, 3, 3)),
    "wide, one for each draw": (csv(WIDE.assign(draw=range(10), frequency=TONE)), G.reshape(10, 3, 3)),
    "settings above": ("# carrier 2.4 GHz\n# subcarriers 64\n" + titled("# draw {1}", G[:1]), G[0]),
    "a setting in titles": (titled("Draw {1} at carrier 2.4 GHz", G[:1]), G[0]),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    text, expected = TABLES[name]
    (tmp_path / "a.csv").write_text(text)
    assert_reads(tmp_path / "a.csv", expected, **({"axes": DIMS} if name == "no header" else {}))


def test_a_sheet_with_merged_cells(tmp_path):
    LONG.set_index(["drop", "tone", "rx", "tx"]).to_excel(tmp_path / "a.xlsx")
    assert_reads(tmp_path / "a.xlsx", G)


def test_a_long_table_whose_first_lines_show_one_carrier(tmp_path):
    gain = np.random.default_rng(0).uniform(1, 2, (300, 2, 3, 3)).round(6)
    table = xr.DataArray(gain, dims=DIMS, name="gain").to_dataframe(dim_order=[DIMS[1], DIMS[0], *DIMS[2:]])
    table.to_csv(tmp_path / "a.csv")
    assert_reads(tmp_path / "a.csv", gain)


def test_tables_that_need_keys(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(csv(LONG.rename(columns={"tone": "k"})))
    with pytest.raises(InputError, match=r"the same link.*called carrier"):
        source_of(path)
    assert_reads(path, G, carriers=5)
    path.write_text(csv(ONE.rename(columns={"tone": "k"})))
    assert_reads(path, G[:1], carriers=5)
    path.write_text(csv(across("tone"), True))
    assert_reads(path, G, carriers=5)
    path.write_text(csv(ONE.rename(columns={"rx": "i", "tx": "j"})))
    assert_reads(path, G[:1], **offered(path, "which one is the receiver")[0])
    path.write_text(csv(LONG.drop(index=50)))
    with pytest.raises(InputError, match=r"no line gives the link \(1, 0, 1, 2\)"):
        source_of(path)
    path.write_text(csv(WIDE.assign(realization=DRAW, carrier=TONE).sort_values("carrier")))
    with pytest.raises(InputError, match="Sort them by realization, and then by carrier"):
        source_of(path)


def test_a_large_file_is_never_held_whole(tmp_path):
    np.save(path := tmp_path / "a.npy", np.broadcast_to(G[0, 0], (300, 4096, 3, 3)))
    tracemalloc.start()
    source_of(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2
    path.unlink()
