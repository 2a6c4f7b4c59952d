from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import hierra_sim as hs
from hierra_sim.channels import FileScenario
from hierra_sim.errors import InputError

CLEAN = "1.5,0.25,2e-3,1400.5\n7.125,0,0.5,3\n9,0.75,1.234,8.5\n"
GAIN = np.array([[[1.5, 0.25], [2e-3, 1400.5]], [[7.125, 0], [0.5, 3]], [[9, 0.75], [1.234, 8.5]]])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(GAIN.reshape(3, 4))

FORMS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  " + CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, spaces": GERMAN.replace(";", " "),
    "decimal commas, quoted": "".join('"' + row.replace(";", '","') + '"\n' for row in GERMAN.split()),
    "thousands": CLEAN.replace("1400.5", '"1,400.5"'),
    "german thousands": GERMAN.replace("1400", "1.400"),
    "french thousands": GERMAN.replace("1400", "1\u202f400"),
    "french thousands, tabs": GERMAN.replace(";", "\t").replace("1400", "1\u202f400"),
    "swiss thousands": CLEAN.replace(",", ";").replace("1400", "1'400"),
    "remarks": "g11,g12,g21,g22,note\n" + CLEAN.replace("\n", ",checked\n"),
    "some remarks": "g11,g12,g21,g22,note\n" + CLEAN.replace("\n", ",checked\n", 1),
    "title and header": "Kanäle; 3 draws, 2 users\n2024-01-05\n\ng11,g12,g21,g22\n" + CLEAN,
    "comments": "# 1,2,3,4\n% 5,6,7,8\n" + CLEAN.replace("\n", " # fine\n", 1),
    "blank rows": "\n,,,\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "empty columns": "".join(f",{row},,\n" for row in CLEAN.split()),
    "repeated header": "a,b,c,d\n" + CLEAN.replace("\n", "\na,b,c,d\n", 1) + "end of data\n",
    "row names": "".join(f"draw {n},{row}\n" for n, row in enumerate(CLEAN.split())),
    "pandas": FRAME.to_csv(),
    "pandas without index": FRAME.to_csv(index=False),
    "pandas with named index": FRAME.add_prefix("g").to_csv(index_label="draw"),
    "stacked matrices": "1.5 0.25\n2e-3 1400.5\n\n7.125 0\n0.5 3\n\n9 0.75\n1.234 8.5\n",
}


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8", **keys):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return hs.load_channels(tmp_path / "a.csv", **keys)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_forms(load, form):
    np.testing.assert_array_equal(load(FORMS[form]), GAIN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    np.testing.assert_array_equal(load(GERMAN, encoding), GAIN)
    np.testing.assert_array_equal(load("Kanäle\n" + GERMAN, encoding), GAIN)


@pytest.mark.parametrize("users", [1, 2, 3, 4, 5])
def test_one_matrix(load, users):
    gain = np.random.default_rng(0).exponential(size=(users, users))
    np.testing.assert_array_equal(load(pd.DataFrame(gain).to_csv(index=False, header=False)), [gain])
    if users > 1:
        np.testing.assert_array_equal(load(pd.DataFrame(gain).to_csv()), [gain])
        np.testing.assert_array_equal(load(pd.DataFrame(gain).to_csv(index=False)), [gain])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n0.5,4\n", [[[1, 2], [0.5, 4]]]),
        ("1.400;2.500\n3.000;4.125\n", [[[1.4, 2.5], [3, 4.125]]]),
        ("rx/tx,1,2\n1,0.5,0.25\n2,0.125,4\n", [[[0.5, 0.25], [0.125, 4]]]),
        ("1,5 2,5\n3,5 4,5\n", [[[1.5, 2.5], [3.5, 4.5]]]),
        ("Two users\n0 1\n9.5 1.5\n2.5 8.5\n", [[[9.5, 1.5], [2.5, 8.5]]]),
        (";tx1;tx2\nrx1;1;2\nrx2;3;3\n", [[[1, 2], [3, 3]]]),
        ("1;14.319;45.656\n2;4.335;13.962\n", [[[14.319, 45.656], [4.335, 13.962]]]),
        ("1,0.5\n2,4\n", [[[1, 0.5], [2, 4]]]),
    ],
)
def test_gains_that_look_like_labels_are_kept(load, text, expected):
    np.testing.assert_array_equal(load(text), expected)


@pytest.mark.parametrize(
    "text", ["3+4i,1-2i\n0+1i,2\n", " (3+4j)  (1-2j)\n (0+1j)  (2+0j)\n", "3 + 4i;1 - 2i\n1i;2"]
)
def test_complex(load, text):
    np.testing.assert_array_equal(load(text), [[[25, 5], [1, 4]]])


def test_columns_named_column_by_column(load):
    loaded = load("g11,g21,g12,g22\n" + CLEAN, axes=["realization", "transmitter*receiver"])
    np.testing.assert_array_equal(loaded, GAIN.transpose(0, 2, 1))


def test_named_columns_in_every_order(load):
    named = FRAME.set_axis(["g11", "g12", "g21", "g22"], axis=1)
    for order in permutations(named.columns):
        np.testing.assert_array_equal(load(named[list(order)].to_csv(index=False)), GAIN)


def test_typographic_minus(load):
    np.testing.assert_allclose(load("−10\xa0,0\n10,−20\n", quantity="db"), [[[0.1, 1], [10, 0.01]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25", "o.25"), "line 1: 'o.25' is not a number"),
        (
            CLEAN.replace("0.75", ""),
            r"NaN or no value at line 3, value 2 \(realization 2, receiver 0, transmitter 1",
        ),
        ("title\n" + CLEAN.replace("7.125", "#N/A"), "NaN or no value at line 3, value 1"),
        (CLEAN.replace("0.75", "Inf"), "inf at line 3, value 2"),
        (CLEAN.replace("0.25,", ""), "line 1 has 3 values, where other rows have 4"),
        (CLEAN + "1 mW,2 mW,3 mW,4 mW\n", "line 4: '1 mW' is not a number"),
        (CLEAN.replace("0.75", "(0.75)"), "line 3: the brackets"),
        (CLEAN.replace("\n", ",checked,7\n"), "line 1: 'checked' is not a number"),
        ("0,1,2,3\n4,5,6,7\n", "scenario.header=false .* scenario.header=true"),
        ("# Created by Octave 7.3.0\n# name: H\n# ndims: 3\n 2 2 1\n 1\n 2\n 3\n 4\n", "save -v7"),
        (GERMAN.replace("0,75", "0.75"), "line 3: '0.75' is not a number with the decimal mark ','"),
        ("1,234\t2\n3\t4\n", "line 1: the comma in '1,234' may mark decimals or thousands"),
        ("1.400;2\n3;4\n", "line 1: the dot in '1.400' may mark decimals or thousands"),
        ("H =\n\n 1.0e-03 *\n\n 1.5 2 1\n 3 4 2\n 1 2 3\n", "MATLAB's display.*1.0e-03"),
        (FORMS["row names"] + "Mean,1,2,3,4\n", "line 4 is labelled 'Mean'"),
        ("a,b,c,d\n", "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_bad_text_names_its_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tiles_of_a_long_file(tmp_path, encoding):
    gain = np.random.default_rng(0).exponential(size=(2500, 8, 8))
    rows = [";".join(map(repr, row)).replace(".", ",") for row in gain.reshape(-1, 64).tolist()]
    (tmp_path / "a.txt").write_bytes("\r\n\r\n".join(["Title", *rows]).encode(encoding))
    source = FileScenario(path=str(tmp_path / "a.txt")).open(0, 1.0)
    assert "decimal commas, 1 line of text skipped" in source.description
    for start, stop in [(0, 1), (1023, 1025), (1024, 1030), (2048, 2500)]:
        np.testing.assert_array_equal(source.gains(start, stop), gain[start:stop])
