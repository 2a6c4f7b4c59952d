"""Files whose numbers are not simply matrices of gains: losses, parts, stations, formulas and fill values."""

import io
import struct
import zipfile
from itertools import permutations

import netCDF4
import numpy as np
import openpyxl
import pytest
import xarray as xr
from openpyxl.worksheet.formula import ArrayFormula
from scipy.io import savemat

import hierra_sim as hs
from hierra_sim.errors import InputError
from tests.channels.support import AXES, G, M, assert_reads, offered, source_of

RNG = np.random.default_rng(0)
H = RNG.normal(size=(6, 3, 3)) + 1j * RNG.normal(size=(6, 3, 3))
BY_STATION = np.array([[90.0, 2], [70, 5], [3, 60], [8, 40]])


@pytest.fixture
def save(tmp_path):
    def save(values):
        np.save(tmp_path / "a.npy", values)
        return tmp_path / "a.npy"

    return save


def test_path_losses(tmp_path):
    (path := tmp_path / "a.csv").write_text("rx,tx,path_loss_dB\n0,0,70\n0,1,110\n1,0,120\n1,1,80\n")
    assert_reads(path, [[1e-7, 1e-11], [1e-12, 1e-8]], **offered(path)[0])
    np.savez(path := tmp_path / "a.npz", pathloss=1 / G)
    assert offered(path) == [{"quantity": name} for name in ("loss_db", "loss", "power")]
    assert_reads(path, G, quantity="loss")
    (path := tmp_path / "b.csv").write_text("# Drawn with path loss and shadowing\n9,1\n2,8\n")
    assert_reads(path, [[9.0, 1], [2, 8]])


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("quantity", [None, "amplitude"])
def test_an_axis_of_real_and_imaginary_parts(save, tmp_path, axis, quantity):
    parts = np.stack([H.real, H.imag], axis)
    keys = next(keys for keys in offered(save(parts), quantity=quantity) if "real_imag" in keys["axes"])
    assert_reads(save(parts), abs(H) ** 2, **keys)
    xr.DataArray(parts, dims=(*AXES[:axis], "re_im", *AXES[axis:]), name="h").to_netcdf(tmp_path / "a.nc")
    assert_reads(tmp_path / "a.nc", abs(H) ** 2)


def test_four_complex_axes_may_count_antennas(save):
    h = np.stack([H, 2 * H, 3 * H], axis=1)
    assert_reads(save(h), abs(h) ** 2, **offered(save(h), "antennas")[0])


def test_axes_of_length_1_say_nothing(save):
    h = np.stack([H * n for n in range(1, 9)], axis=-1)
    path = save(h[:, :, None, :, None, None, :])
    assert_reads(path, abs(h.transpose(0, 3, 1, 2)) ** 2, carriers=8)
    assert_reads(path, abs(h.transpose(0, 3, 1, 2)) ** 2, **offered(path)[0])
    assert_reads(save(G[..., None]), G)
    assert_reads(save(M[None, :, None, :, None]), M)
    with pytest.raises(InputError, match=r"index \[1, 0, 2, 0, 1\]"):
        source_of(save(np.where(G[1, 2, 1] == G, np.nan, G)[:, None, :, None]))
    # One link on nine carriers is no flattened matrix.
    assert offered(save(np.ones((5, 1, 1, 1, 9))))


def test_users_by_stations(save, tmp_path):
    expected, path = BY_STATION[:, [0, 0, 1, 1]], save(BY_STATION)
    with pytest.raises(InputError, match=r"scenario\.stations=strongest"):
        source_of(path)
    for stations in ("strongest", [0, 0, 1, 1], [1, 1, 2, 2]):
        assert assert_reads(path, expected, stations=stations).groups == (0, 0, 1, 1)
    assert assert_reads(path, BY_STATION[:, [1, 0, 1, 1]], stations=[1, 0, 1, 1]).groups == (1, 0, 1, 1)
    for stations, message in [
        ([0, 1, 1], "for 3 users"),
        ([0, 1, 2, 2], "count its 2"),
        ([1] * 4, "may count"),
    ]:
        with pytest.raises(InputError, match=message):
            source_of(path, stations=stations)

    named = xr.DataArray(BY_STATION.T, dims=("bs", "user"), name="gain")
    named.to_netcdf(tmp_path / "a.nc")
    named.to_dataframe().to_csv(tmp_path / "long.csv")
    named.to_pandas().add_prefix("ue").rename(index="bs{}".format).to_csv(tmp_path / "wide.csv")
    for name in ("a.nc", "long.csv", "wide.csv"):
        assert_reads(tmp_path / name, expected, stations="strongest")
    (tmp_path / "a.txt").write_text("90 2\n70 5\n3 60\n8 40\n\n" * 2)
    assert_reads(tmp_path / "a.txt", [expected] * 2, stations="strongest")


def test_users_that_change_their_strongest_station(save):
    path = save([BY_STATION, BY_STATION[:, ::-1]])
    np.testing.assert_array_equal(
        hs.load_channels(path, stations="strongest")[1], BY_STATION[:, [0, 0, 1, 1]]
    )
    with pytest.raises(InputError, match="user 0 has another strongest station in realization 1"):
        source_of(path, stations="strongest")


def test_chosen_columns(save, tmp_path):
    table = np.c_[G[:, :2, :2].reshape(2, 4), [[1, 0.4], [0.6, 1]]]
    np.savetxt(text := tmp_path / "a.csv", table, delimiter=",")
    for path in (text, save(table)):
        with pytest.raises(InputError, match=r"scenario\.columns"):
            source_of(path)
        assert_reads(path, G[:, :2, :2], columns="1:4")
        assert_reads(path, G[:, :2, :2].swapaxes(1, 2), columns=[1, 3, 2, 4])
        for columns, message in [
            (range(4), "counts from 1"),
            ("4:7", "7 is not one of its 6"),
            ([1, 1], "once"),
        ]:
            with pytest.raises(InputError, match=message):
                source_of(path, columns=columns)
    np.savetxt(text, table, delimiter=",", header="a,b,c,d,p,q", comments="")
    assert_reads(text, G[:, :2, :2], columns=list("abcd"))


def test_remarks_that_are_mostly_empty(tmp_path):
    (tmp_path / "a.csv").write_text("rx,tx,gain,note\n0,0,900,\n0,1,20,\n1,0,30,again\n1,1,1200,\n")
    assert_reads(tmp_path / "a.csv", [[900.0, 20], [30, 1200]])


def rewritten(book, path, *changes):
    """Save a workbook with the results that another program would have stored."""
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v></v>", b"<v />")
            for before, after in changes:
                content = content.replace(before, after)
            new.writestr(name, content)
    return path


def test_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.title = "raw"
    for row in M.T.tolist():
        book.active.append(row)
    sheet = book.create_sheet("gain")
    for row in M.tolist():
        sheet.append(row)
    sheet["A1"] = ArrayFormula("A1:C3", "=TRANSPOSE(raw!A1:C3)")
    for result in (b"<v />", b"<v>0</v>"):
        with pytest.raises(InputError, match=r"gain!A1 was never computed\. Open .* save"):
            source_of(rewritten(book, path, (b"<v />", result)))
    assert_reads(rewritten(book, path, (b"<v />", b"<v>900.5</v>")), M)
    computed = rewritten(book, path, (b"<v />", b"<v>0</v>"), (b' fullCalcOnLoad="1"', b""))
    assert_reads(computed, np.where(M == 900.5, 0, M))


@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("dtype", "value", "attrs"),
    [
        ("f4", 99999, {"valid_range": [0.0, 1e4]}),
        ("f8", 99999, {"valid_max": 1e4}),
        ("f8", 1, {"valid_min": 2.0}),
        ("f4", 1e20, {"missing_value": np.float64(1e20)}),
        ("f8", 1e20, {"missing_value": np.float32(1e20)}),
    ],
)
def test_values_that_netcdf_calls_missing(tmp_path, format, dtype, value, attrs):
    def write(values):
        with netCDF4.Dataset(tmp_path / "a.nc", "w", format=format) as file:
            for name, size in zip(AXES, G.shape, strict=True):
                file.createDimension(name, size)
            file.createVariable("gain", dtype, AXES)[:] = values
            file["gain"].setncatts(attrs)
        return tmp_path / "a.nc"

    assert_reads(write(G), G)
    with pytest.raises(InputError, match=r"no value at gain\[1, 0, 2\]"):
        source_of(write(np.where(G[1, 0, 2] == G, value, G)))


def test_a_workspace_that_holds_an_object(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(numbers := io.BytesIO(), {"x": np.uint32([[1]])})
    # MATLAB keeps a string, table or datetime as the class 17, which has names and no dimensions.
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + names + numbers.getvalue()[128:])
    savemat(path := tmp_path / "a.mat", {"H": G})
    content = path.read_bytes()
    for variables in (content[128:] + string, string + content[128:]):
        path.write_bytes(content[:128] + variables)
        assert_reads(path, G)


def test_a_network_goes_by_the_names_of_an_xarrays_dimensions():
    gain = xr.DataArray(RNG.exponential(size=(3, 3, 3, 3)), dims=("drop", "tone", "rx", "tx"))
    budgets = xr.DataArray(RNG.random((3, 3)), dims=("user", "drop"))
    for order in permutations(gain.dims):
        net = hs.Network(
            gain.transpose(*order), budgets, noise=budgets[0], bandwidth=budgets[1], carriers=True
        )
        np.testing.assert_array_equal(net.gain, gain.values)
        np.testing.assert_array_equal(net.p_max, budgets.values.T)
        np.testing.assert_array_equal(net.noise, np.tile(budgets.values[0, :, None], 3))
        np.testing.assert_array_equal(net.bandwidth, budgets.values[1])
    np.testing.assert_array_equal(hs.Network(xr.DataArray(M.T, dims=("tx", "i")), 1).gain, M)
    np.testing.assert_array_equal(hs.Network(xr.DataArray(G), 1).gain, G)
    np.testing.assert_array_equal(
        hs.Network(xr.DataArray(G.transpose(1, 2, 0), dims=("i", "j", "draw")), 1).gain, G
    )
    with pytest.raises(InputError, match="Sort both"):
        hs.Network(xr.DataArray(M, {"rx": [0, 1, 2], "tx": [2, 1, 0]}), 1)
