import os
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import hierra_sim as hs
from hierra_sim.channels import FileScenario
from hierra_sim.errors import InputError
from tests.channels.support import source_of

RNG = np.random.default_rng(0)
H = RNG.normal(size=(7, 3, 3)) + 1j * RNG.normal(size=(7, 3, 3))
GAIN = H.real**2 + H.imag**2
DRAWS_LAST = ["receiver", "transmitter", "realization"]


def save_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat73(path, **arrays):
    """As MATLAB does: a header in the user block, axes reversed, complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.iscomplexobj(array)
            file[name] = np.ascontiguousarray(array.T).view(
                [("real", "f8"), ("imag", "f8")] if pairs else "f8"
            )
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npy": lambda path, H: np.save(path, H),
    "fortran.npy": lambda path, H: np.save(path, np.asfortranarray(H)),
    "swapped.npy": lambda path, H: np.save(path, H.astype(H.dtype.newbyteorder())),
    "a.npz": np.savez,
    "compressed.npz": np.savez_compressed,
    "a.h5": save_h5,
    "v5.mat": lambda path, **arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat73,
}
CONTAINERS = ["a.npz", "compressed.npz", "a.h5", "v5.mat", "v73.mat"]


@pytest.fixture
def save(tmp_path):
    def write(name, H, **more):
        WRITERS[name](tmp_path / name, H=H, **more)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("values", [GAIN, H], ids=["real", "complex"])
def test_every_format_gives_the_same_gains(save, name, values):
    np.testing.assert_array_equal(hs.load_channels(save(name, values)), GAIN)
    source = source_of(save(name, values.transpose(1, 2, 0)), axes=DRAWS_LAST)
    assert (source.count, source.users) == (7, 3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(source)).gains(2, 5), GAIN[2:5])


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (GAIN.transpose(0, 2, 1), "[realization,transmitter,receiver]"),
        (GAIN.transpose(2, 0, 1), "[transmitter,realization,receiver]"),
        (GAIN.reshape(7, 9), "[realization,receiver,transmitter]"),
        (GAIN.reshape(7, 9).T, "[receiver,transmitter,realization]"),
        (GAIN.T.reshape(9, 7), "[transmitter*receiver,realization]"),
    ],
)
def test_axes(save, values, axes):
    np.testing.assert_array_equal(hs.load_channels(save("a.npy", values), axes=axes), GAIN)


@pytest.mark.parametrize("name", WRITERS)
def test_one_matrix(save, name):
    np.testing.assert_array_equal(hs.load_channels(save(name, GAIN[0])), GAIN[:1])


def test_quantity_and_noise(save):
    for values, quantity in [(-np.sqrt(GAIN), "amplitude"), (10 * np.log10(GAIN), "dB")]:
        loaded = hs.load_channels(save("a.npy", values), quantity=quantity, noise=1e-3)
        np.testing.assert_allclose(loaded, GAIN * 1e3, rtol=1e-12)


def test_narrow_types_are_widened_before_squaring(save):
    assert hs.load_channels(save("a.npy", np.int8([[100]])), quantity="amplitude") == 1e4
    assert hs.load_channels(save("a.npy", np.complex64([[2.0**-100]]))) == 2.0**-200


@pytest.mark.parametrize("name", CONTAINERS)
def test_choice_of_variable(save, name):
    np.testing.assert_array_equal(hs.load_channels(save(name, GAIN, K=np.array([[3.0]]))), GAIN)
    path = save(name, GAIN, G=2 * GAIN)
    np.testing.assert_array_equal(hs.load_channels(path, variable="G"), 2 * GAIN)
    with pytest.raises(InputError, match=r"several variables.*H \(7, 3, 3\).*scenario.variable="):
        hs.load_channels(path)
    with pytest.raises(InputError, match=r"scenario.variable=X is not in the file.*G \(7, 3, 3\)"):
        hs.load_channels(path, variable="X")


def test_nested_dataset_in_a_file_that_is_open(tmp_path):
    save_h5(tmp_path / "a.h5", **{"input/gain": GAIN, "output/power": GAIN[:, 0]})
    with h5py.File(tmp_path / "a.h5"):
        np.testing.assert_array_equal(hs.load_channels(tmp_path / "a.h5", "/input/gain"), GAIN)


def changed(value):
    gain = GAIN.copy()
    gain[5, 1, 2] = value
    return gain


@pytest.mark.parametrize(
    ("name", "values", "keys", "message"),
    [
        (
            "a.npy",
            changed(np.nan),
            {},
            r"NaN .* index \[5, 1, 2\] \(realization 5, receiver 1, transmitter 2",
        ),
        ("v73.mat", changed(np.inf).transpose(1, 2, 0), {"axes": DRAWS_LAST}, r"inf at H\(2, 3, 6\)"),
        ("a.h5", changed(-1), {}, r"negative power gain -1 at H\[5, 1, 2\].*scenario.quantity=db"),
        ("a.npy", changed(5000), {"quantity": "db"}, "5000 at .*scenario.quantity"),
        ("a.npy", H, {"quantity": "power"}, "complex.*scenario.quantity=amplitude"),
        ("a.npy", GAIN, {"quantity": "volts"}, "scenario.quantity must be"),
        ("a.npy", GAIN, {"noise": 0}, "scenario.noise"),
        ("a.npy", GAIN, {"axes": ["draw", "rx", "tx"]}, "scenario.axes must name"),
        ("a.npy", GAIN, {"variable": "H"}, "leave out scenario.variable"),
        ("v5.mat", GAIN.T, {}, r"\(3, 3, 7\).*Set scenario.axes=\[receiver,transmitter,realization\]"),
        ("v5.mat", GAIN.reshape(7, 9), {}, r"MATLAB and numpy.*\[realization,transmitter\*receiver\]"),
        ("v5.mat", "text", {}, r"no plain numeric array of matrices, only H \(char\)"),
        ("a.npy", np.ones((16, 16)), {}, "1 realization of 16 users.*16 realizations of 4 users"),
        ("a.npy", np.ones((5, 3, 4)), {}, "does not fit scenario.axes"),
        ("a.npy", np.ones((0, 3, 3)), {}, "empty"),
        ("a.npy", np.ones((1, 300, 300)), {}, "300 users, and the limit is 256"),
    ],
)
def test_bad_input_names_its_cause(save, name, values, keys, message):
    with pytest.raises(InputError, match=message):
        source_of(save(name, values), **keys)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"scenario\.path=FILE"):
        FileScenario().open(0, 1.0)
    with pytest.raises(InputError, match="does not exist"):
        hs.load_channels(tmp_path / "none.npy")


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_file(save, name):
    path = save(name, GAIN)
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(InputError, match=name):
        hs.load_channels(path)


def test_nothing_is_unpickled(save, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    objects = np.array([[MakesFolder()] * 2] * 2)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(objects))
    for path in (save("a.npy", objects), save("a.npz", objects), tmp_path / "pickle.npy"):
        with pytest.raises(InputError, match="never loaded"):
            hs.load_channels(path)
    assert not (tmp_path / "unpickled").exists()


def test_the_definition_follows_the_content_and_not_the_name(save, tmp_path):
    path = save("a.npy", GAIN)
    source = source_of(path)
    assert source_of(save("fortran.npy", GAIN).replace(tmp_path / "b.npy")).definition != source.definition
    (tmp_path / "copy.npy").write_bytes(path.read_bytes())
    assert source_of(tmp_path / "copy.npy").definition == source.definition

    os.utime(path, (0, 0))
    np.testing.assert_array_equal(source.gains(0, 7), GAIN)
    save("a.npy", changed(1.0))
    assert source_of(path).definition != source.definition
    with pytest.raises(InputError, match="changed since the run began"):
        source.gains(0, 1)


def test_the_description_says_how_the_file_was_read(save):
    text = source_of(save("v73.mat", 1e-6 * H.transpose(1, 2, 0)), axes=DRAWS_LAST).description
    for part in ("7 realizations of 3 users", "MATLAB v7.3", "variable H", "(3, 3, 7)", "complex amplitudes"):
        assert part in text
    assert "[receiver,transmitter,realization]" in text
    assert "need scenario.noise" in text


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "v73.mat"])
def test_a_large_file_is_never_held_whole(save, name):
    path = save(name, np.broadcast_to(GAIN[0], (1_200_000, 3, 3)))
    tracemalloc.start()
    source = source_of(path)
    tile = source.gains(1_199_000, 1_200_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2
    assert len(pickle.dumps(source)) < 5000
    np.testing.assert_array_equal(tile[-1], GAIN[0])
    path.unlink()
