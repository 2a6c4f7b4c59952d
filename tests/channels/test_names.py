"""Names and attributes: what they decide, what they only hint at, and what they leave alone."""

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import hierra_sim as hs
from hierra_sim.errors import InputError
from tests.channels.support import AXES, G, assert_reads, offered, source_of


@pytest.fixture
def write(tmp_path):
    def write(name, values=G, **attrs):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset(name, data=values).attrs.update(attrs)
        return tmp_path / "a.h5"

    return write


@pytest.mark.parametrize(
    "name",
    [
        "feedback",
        "amplitude_squared",
        "magnitude2",
        "H_db_lin",
        "H_snr10dB",
        "H_10_dB",
        "snr_dB_10/H",
        "self_interference",
    ],
)
def test_names_of_linear_gains(write, name):
    assert "reading" not in assert_reads(write(name), G).definition


@pytest.mark.parametrize("name", ["H_from_dB", "db/gain", "abs_h", "SNR in dB"])
def test_names_that_may_mean_another_quantity(write, name):
    assert_reads(write(name), G, **offered(write(name), "it says")[-1])


@pytest.mark.parametrize("name", ["H_db", "HdB", "dBgain", "S21_dB", "group/path gain (dB)"])
def test_names_that_say_db(write, name):
    path = write(name, 10 * np.log10(G))
    with pytest.raises(InputError, match=r"scenario\.quantity=db"):
        source_of(path)
    assert_reads(path, G, quantity="db")


def test_an_attribute_names_the_axes(write):
    assert_reads(write("H", G.transpose(0, 2, 1), dims=["draw", "tx", "rx"]), G)


@pytest.mark.parametrize("engine", ["scipy", None])
@pytest.mark.parametrize("ends", [AXES[1:], AXES[:0:-1]])
def test_stacked_links(tmp_path, engine, ends):
    stacked = xr.DataArray(G, dims=AXES, name="gain").stack(link=ends).reset_index("link")
    stacked.to_netcdf(tmp_path / "a.nc", engine=engine)
    assert_reads(tmp_path / "a.nc", G)


def test_one_gain_beside_a_struct_of_settings(tmp_path):
    savemat(tmp_path / "a.mat", {"g": 5.5, "settings": {"K": 1}})
    with pytest.raises(InputError, match=r"scenario\.variable"):
        source_of(tmp_path / "a.mat")
    assert hs.load_channels(tmp_path / "a.mat", "g").tolist() == [[[5.5]]]


def test_a_named_variable_asks_about_self_interference(tmp_path):
    np.savez(tmp_path / "a.npz", H=G, self_interference=G[:, 0])
    with pytest.raises(InputError, match=r"scenario\.self_interference=self_interference"):
        source_of(tmp_path / "a.npz", variable="H")
    source = assert_reads(tmp_path / "a.npz", G, variable="H", self_interference="self_interference")
    np.testing.assert_array_equal(source.read(0, 2).self_interference, G[:, 0])
