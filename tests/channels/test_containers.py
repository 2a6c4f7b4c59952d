"""What netCDF, MATLAB and Octave files say about themselves, and the formats that are only named."""

import gzip
import shutil
import subprocess
import zipfile
from itertools import permutations

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat
from scipy.sparse import csc_array

from hierra_sim.errors import InputError
from tests.channels.support import AXES, G, M, assert_reads, offered, source_of
from tests.channels.test_files import WRITERS

CUBE = np.array([M, M + 1, M + 2])
OWN = np.arange(1.0, 7).reshape(2, 3)


def cells(*entries):
    array = np.empty((1, len(entries)), object)
    for n, entry in enumerate(entries):
        array[0, n] = entry
    return array


@pytest.fixture(params=["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def netcdf(request, tmp_path):
    def write(dataset, **encoding):
        dataset.to_netcdf(tmp_path / "a.nc", format=request.param, encoding={"gain": encoding})
        return tmp_path / "a.nc"

    write.format = request.param
    return write


def test_dimension_names_give_the_axes(netcdf):
    dataset = xr.Dataset({"gain": (AXES, CUBE), "power": (("realization", "user"), M)})
    for order in permutations(AXES):
        source = assert_reads(netcdf(dataset.transpose(*order, "user")), CUBE)
        assert (source.definition["axes"], source.definition.get("reading")) == (list(order), None)
    assert_reads(netcdf(xr.Dataset({"gain": (("n_tx", "n_rx", "drop"), G.T)})), G)


def test_explicit_axes_win(netcdf):
    path = netcdf(xr.Dataset({"gain": (("realization", "tx", "rx"), G)}))
    assert "against the file's own names" in assert_reads(path, G, axes=list(AXES)).description


def test_packed_values(netcdf):
    dataset = xr.Dataset({"gain": (AXES, G.copy())})
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -9999}
    assert assert_reads(netcdf(dataset, **packing), G).definition["reading"] == ["unpacked"]
    assert "reading" not in assert_reads(netcdf(dataset, _FillValue=1e20), G).definition
    dataset["gain"][1, 2, 0] = np.nan
    for encoding in (packing, {"_FillValue": 1e20}):
        with pytest.raises(InputError, match=r"no value at gain\[1, 2, 0\]"):
            source_of(netcdf(dataset, **encoding))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_draw_that_was_never_written(netcdf, tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=netcdf.format) as file:
        for name, size in zip(AXES, G.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("gain", dtype, AXES)[0] = M
    with pytest.raises(InputError, match=r"no value .*realization 1"):
        source_of(tmp_path / "a.nc")


def test_units_and_coordinates(netcdf):
    path = netcdf(xr.Dataset({"gain": (AXES, 10 * np.log10(G), {"units": "dB"})}))
    with pytest.raises(InputError, match=r"'dB'\. Set scenario\.quantity=db"):
        source_of(path)
    assert_reads(path, G, quantity="db")
    with pytest.raises(InputError, match="Sort both in the same order"):
        source_of(netcdf(xr.Dataset({"gain": (AXES, G)}, {"receiver": [0, 1, 2], "transmitter": [2, 0, 1]})))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (cells(*G), G),
        (cells(*CUBE).T, CUBE),
        ({"H": G, "seed": 3, "note": "text"}, G),
        ({"inner": {"H": cells(*G)}}, G),
        (cells({"H": M}, {"H": M + 1}), G),
        (np.array([(M, 1), (M + 1, 2)], [("H", object), ("n", object)]), G),
        (csc_array(np.triu(M)), np.triu(M)),
        (cells(*map(csc_array, G)), G),
        (cells(*G.reshape(2, 9).T).reshape(3, 3), G),
    ],
)
def test_matlab_containers(tmp_path, value, expected):
    savemat(tmp_path / "a.mat", {"K": 3.0, "s": value, "P": [1.0, 2, 3, 4]})
    variable = assert_reads(tmp_path / "a.mat", expected).definition["variable"]
    assert_reads(tmp_path / "a.mat", expected, variable=variable)


def test_matlab_73_containers(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        references = [file.create_dataset(f"#refs#/{n}", data=m.T).ref for n, m in enumerate(G)]
        file.create_dataset("s/H", data=np.array(references)[:, None], dtype=h5py.ref_dtype)
        sparse = csc_array(np.triu(M))
        file.update({"S/data": sparse.data, "S/ir": sparse.indices, "S/jc": sparse.indptr, "K": [[3.0]]})
        file["S"].attrs["MATLAB_sparse"] = 3
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_reads(tmp_path / "a.mat", G, variable="s.H")
    assert_reads(tmp_path / "a.mat", np.triu(M), variable="S")
    with pytest.raises(InputError, match=r"several variables: S \(3, 3\), s/H \(2, 3, 3\)"):
        source_of(tmp_path / "a.mat")


def test_a_scalar_is_not_the_channel(tmp_path):
    savemat(tmp_path / "a.mat", {"H": cells(M, M[:2, :2]), "K": 3.0})
    with pytest.raises(InputError, match=r"H \(a cell array whose entries differ in size\)"):
        source_of(tmp_path / "a.mat")


def test_one_flattened_matrix_beside_a_struct_of_settings(tmp_path):
    savemat(tmp_path / "a.mat", {"H": M.ravel(), "settings": {"K": 3.0}})
    assert_reads(tmp_path / "a.mat", M)


def test_defaults_with_a_likely_rival(tmp_path):
    savemat(tmp_path / "a.mat", {"H": G, "old": {"H": 2 * G}})
    with pytest.raises(InputError, match=r"several variables: H .*old\.H"):
        source_of(tmp_path / "a.mat")
    for name in ("v5.mat", "a.npy"):
        WRITERS[name](tmp_path / name, H=CUBE)
        assert_reads(tmp_path / name, CUBE)
        WRITERS[name](tmp_path / name, H=CUBE.transpose(1, 2, 0))
        assert_reads(tmp_path / name, CUBE, **offered(tmp_path / name)[1])


def test_octave_hdf5(tmp_path):
    for value, expected in [(M, M), (G.transpose(1, 2, 0), G), (G, G)]:
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update({"H/value": value.T, "H/type": b"matrix", "K/value": 3.0})
            file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
        assert_reads(tmp_path / "a.h5", expected)
        assert_reads(tmp_path / "a.h5", expected, variable="H")


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_files_from_octave_itself(tmp_path):
    script = f"""M = {str(M.tolist()).replace("], [", "; ")}; K = 3; C = {{M, M + 1}}; S = sparse(M);
        s(1).H = M; s(2).H = M + 1; save -v7 C.mat C K; save -v6 s.mat s K;
        save -v7 sparse.mat S K;
        save -hdf5 M.h5 M K; save -v4 M4.mat M; save -ascii M.txt M;
        save -binary binary.mat M; save text.mat M"""
    subprocess.run(
        ["octave", "--no-init-file", "--eval", script],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    for name, expected in {
        "C.mat": G,
        "s.mat": G,
        "sparse.mat": M,
        "M.h5": M,
        "M4.mat": M,
        "M.txt": M,
    }.items():
        assert_reads(tmp_path / name, expected)
    for name in ("binary.mat", "text.mat"):
        with pytest.raises(InputError, match="save -v7"):
            source_of(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_gzip_and_a_home_folder_with_accents(tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    WRITERS[name](tmp_path / f"kanäle 信道 {name}", H=G)
    assert_reads(f"~/kanäle 信道 {name}", G)
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / f"kanäle 信道 {name}").read_bytes()))
    assert_reads(tmp_path / "a.gz", G)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 123456\n", "git lfs pull"),
        (b"<!DOCTYPE html>\n1 2\n3 4", "web page"),
        (b"Octave-1-L\0\1\0\0\0H", "save -v7"),
        (gzip.compress(b"# Created by Octave\n1 2\n3 4\n", mtime=0), "save -v7"),
        (b"PAR1\0\0", "read_parquet"),
        (b"[[1, 2], [3, 4]]", "json.load"),
        (b"\xd0\xcf\x11\xe0\0\0", "as .xlsx"),
        (np.full(9, 0.1).tobytes() + bytes(8), "numpy.fromfile"),
        ("H/data.pkl", "PyTorch.*numpy.save"),
        ("gains.csv", "unzip"),
    ],
    ids=range(10),
)
def test_other_formats_are_named(tmp_path, content, message):
    if isinstance(content, bytes):
        (tmp_path / "a.mat").write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / "a.mat", "w") as archive:
            archive.writestr(content, "1")
    with pytest.raises(InputError, match=message):
        source_of(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "v5.mat", "v73.mat"])
def test_self_interference(tmp_path, name):
    path, write = tmp_path / name, WRITERS[name]
    write(path, H=G, self_interference=OWN)
    source = assert_reads(path, G / 2, noise=2.0)
    np.testing.assert_array_equal(source.read(1, 2).self_interference, OWN[1:] / 2)
    assert source.optional == ("self_interference",)
    assert source.definition["self_interference"] == "self_interference"
    without = assert_reads(path, G, self_interference="none")
    assert without.read(0, 2).self_interference is None
    assert "self_interference" not in without.definition

    write(path, H=CUBE.transpose(1, 2, 0), leak=M.T)
    source = source_of(path, axes=[*AXES[1:], AXES[0]], self_interference="leak")
    np.testing.assert_array_equal(source.read(1, 3).self_interference, M[1:])
    for bad, message in [
        (-OWN, r"negative .*realization 0, user 0"),
        (M, r"shape \(3, 3\), and not \(2, 3\)"),
    ]:
        write(path, H=G, self_interference=bad)
        with pytest.raises(InputError, match=message):
            source_of(path)


def test_a_zarr_group(tmp_path):
    dataset = xr.Dataset({"gain": (AXES, G), "self_interference": (("realization", "user"), OWN)})
    dataset.to_zarr(tmp_path / "a.zarr", consolidated=False)
    source = assert_reads(tmp_path / "a.zarr", G)
    np.testing.assert_array_equal(source.read(0, 2).self_interference, OWN)
    (2 * dataset).to_zarr(tmp_path / "a.zarr", mode="w", consolidated=False)
    with pytest.raises(InputError, match="changed since the run began"):
        source.read(0, 1)
    with pytest.raises(InputError, match="a folder, and no Zarr store"):
        source_of(tmp_path)


@pytest.mark.parametrize("ending", ["#2", "?2", ";2", "%32", "[2]*"])
def test_a_zarr_groups_path_is_not_taken_for_a_url(tmp_path, ending):
    for name, gain in (("a.zarr", 2 * G), (f"a.zarr{ending}", G)):
        dataset = xr.Dataset({"gain": (("realization", "receiver", "transmitter"), gain)})
        dataset.to_zarr(tmp_path / "new", consolidated=False)
        (tmp_path / "new").rename(tmp_path / name)
    assert_reads(tmp_path / name, G)
