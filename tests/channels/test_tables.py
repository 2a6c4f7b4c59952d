"""What a table's names, labels and counting rows and columns say about it."""

import bz2
import gzip
import lzma
import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from hierra_sim.errors import InputError
from tests.channels.support import AXES, G, M, assert_reads, offered, source_of

FLAT = pd.DataFrame(G.reshape(2, 9))
SERIES = pd.Series(
    G.ravel(), pd.MultiIndex.from_product([range(2), range(3), range(3)], names=AXES), name="gain"
)
LONG = SERIES.reset_index()
SHUFFLED = LONG.sample(frac=1, random_state=0)
PAIRS = np.array([M[:2, :2] + n for n in range(5)])
FOUR = np.array([np.arange(1.5, 17).reshape(4, 4) + 900 * np.eye(4) + n for n in range(2)])
RX, TX = ["rx1", "rx2", "rx3"], ["tx1", "tx2", "tx3"]


def rows(matrix, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.asarray(matrix).tolist())


def pairs(header, extra=""):
    return header + "\n" + rows(PAIRS.reshape(5, 4)).replace("\n", extra + "\n")


# Each text, its gains, and what its store's definition must record beside the axes.
TABLES = {
    "long, from 1": ((SHUFFLED + [1, 1, 1, 0]).to_csv(), G, ["long table"]),  # noqa: RUF005
    "long, short names": (LONG.set_axis(["draw", "RX", "tx_id", "h"], axis=1).to_csv(), G, ["long table"]),
    "long, as floats": (LONG.astype(float).rename(columns={"realization": "mc"}).to_csv(), G, ["long table"]),
    "long, one matrix": (LONG[:9].iloc[:, 1:].to_csv(index=False), M, ["long table"]),
    "long, more columns": (LONG.assign(distance=7.5, note="ok").to_csv(), G, ["long table"]),
    "long, from R": (
        SHUFFLED.assign(note="ok").to_csv(sep=" ", index_label=False),
        G,
        ["long table"],
    ),
    "long, German": ("Kanäle\n" + LONG.to_csv(sep=";", decimal=",", index=False), G, ["long table"]),
    "long, complex": (
        LONG.assign(h_re=0.6 * LONG.gain**0.5, h_im=0.8 * LONG.gain**0.5).drop(columns="gain").to_csv(),
        G,
        ["long table"],
    ),
    "long, named users": (
        SHUFFLED.assign(receiver=LONG.receiver.map({0: "rx1", 1: "rx2", 2: "rx10"}).astype(str)).to_csv(),
        G,
        ["long table"],
    ),
    "unstacked": (SERIES.unstack().to_csv(), G, ["long table"]),
    "unstacked, transposed": (SERIES.unstack("receiver").to_csv(), G, ["long table"]),
    "unstacked, in any order": (SERIES.unstack().swaplevel().iloc[::-1].to_csv(), G, ["long table"]),
    "unstacked draws": (SERIES.unstack("realization").to_csv(), G, ["long table"]),
    "concatenated with keys": (
        pd.concat(dict(enumerate(map(pd.DataFrame, PAIRS)))).to_csv(),
        PAIRS,
        ["long table"],
    ),
    "long, header in a comment": (
        "# draw tx rx gain\n" + rows(LONG.to_numpy()[:, [0, 2, 1, 3]], " "),
        G,
        ["long table"],
    ),
    "long, nodes": (
        LONG.set_axis(["t", "rx_ue", "txNode", "x"], axis=1).iloc[:, ::-1].to_csv(),
        G,
        ["long table"],
    ),
    "pivot of all columns": (
        LONG[:9].iloc[:, 1:].pivot(index="transmitter", columns="receiver").to_csv(),
        M,
        None,
    ),
    "a title that names the rows": ("# rows: transmitters, columns: receivers\n" + rows(M.T), M, None),
    "a title with both ends": ("from tx to rx\n" + rows(PAIRS.reshape(5, 4), " "), PAIRS, None),
    "index of a matrix": (pd.DataFrame(M).to_csv(header=False), M, None),
    "index of five draws": (pd.DataFrame(PAIRS.reshape(5, 4)).to_csv(header=False), PAIRS, None),
    "index that restarts": (pd.concat([FLAT, FLAT]).to_csv(), [*G, *G], None),
    "index in any order": (FLAT.set_axis([7, 3]).to_csv(), G, None),
    "header from 1": (FLAT.rename(columns=lambda c: c + 1).to_csv(index=False), G, None),
    "header above whole numbers": (FLAT.astype(int).to_csv(index=False), np.floor(G), None),
    "header that recurs": (2 * FLAT.to_csv(index=False), [*G, *G], None),
    "numbered from 1": (pd.DataFrame(M, [1, 2, 3], [1, 2, 3]).to_csv(), M, None),
    "whole numbers from pandas": (pd.DataFrame(M).astype(int).to_csv(), np.floor(M), None),
    "rows are transmitters": (pd.DataFrame(M.T, TX, RX).to_csv(), M, None),
    "corner": (pd.DataFrame(M.T).to_csv(index_label="tx\\rx"), M, None),
    "labels that restart": (pd.concat([pd.DataFrame(m, RX, TX) for m in G]).to_csv(), G, None),
    "gains among results": (
        pairs("g11,g12,g21,g22,p1,p2,r1,r2,sumrate", ",.2,.1,5,4,9"),
        PAIRS,
        ["named columns"],
    ),
    "a row of units": (
        pairs("g11,g12,g21,g22,p1\nlinear,linear,linear,linear,W", ",.2"),
        PAIRS,
        ["named columns"],
    ),
    "labels at the right": (pd.DataFrame(M.T, columns=RX).assign(**{"": TX}).to_csv(index=False), M, None),
    "links named by their ends": (pairs("tx1_rx1,tx1_rx2,tx2_rx1,tx2_rx2"), PAIRS.transpose(0, 2, 1), None),
    "titled blocks": ("".join(f"Realization {n}\n{rows(m, ' ')}\n" for n, m in enumerate(G)), G, None),
    "titled pairs": ("".join(f"Draw {n}\n{rows(m, ' ')}" for n, m in enumerate(PAIRS)), PAIRS, None),
    "ruled titles": (
        "".join(f"-- {n} of 5 draws --\n{rows(m, ' ')}" for n, m in enumerate(PAIRS)),
        PAIRS,
        None,
    ),
    "a setting in dB": ("# SNR 10 dB, P in dBm, shadowing_db = 8\n" + rows(M), M, None),
    "a title of two axes": ("Sample run\n" + "\n".join(rows(m, " ") for m in PAIRS), PAIRS, None),
    "an index beside links that are on or off": (
        pd.DataFrame([[9.5, n % 2, n // 2, 7.5] for n in range(4)] * 2).to_csv(),
        [[[9.5, n % 2], [n // 2, 7.5]] for n in range(4)] * 2,
        None,
    ),
    "a title as wide as the table": ("Sample channel\n" + rows(PAIRS[0], " "), PAIRS[0], None),
}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize("name", TABLES)
def test_tables(write, name):
    text, expected, departures = TABLES[name]
    source = assert_reads(write(text), expected)
    assert source.definition.get("reading") == departures
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(source)).gains(0, 1), source.gains(0, 1))


def test_a_long_table_in_every_order_of_columns(write):
    for columns in permutations(LONG.columns):
        assert_reads(write(SHUFFLED[list(columns)].to_csv(index=False)), G)


@pytest.mark.parametrize(
    "text",
    [
        SHUFFLED.to_csv(header=False, index=False),
        rows(LONG.to_numpy(), " "),
        LONG.set_axis([*"kijx"], axis=1).to_csv(),
        LONG.iloc[:, [3, 1, 2, 0]].to_csv(header=False, index=False),
        LONG.assign(realization=100 + 7 * LONG.realization).to_csv(header=False, index=False),
    ],
)
def test_a_long_table_that_names_no_end_needs_the_axes(write, text):
    default, rival = offered(write(text), "which one is the receiver")
    assert_reads(write(text), G, **default)
    assert_reads(write(text), G.transpose(0, 2, 1), **rival)


def test_a_large_long_table_is_known_by_its_first_lines(write):
    gain = np.random.default_rng(0).random((2, 90, 90))
    lines = np.c_[np.indices(gain.shape).reshape(3, -1).T, gain.ravel()]
    for order in (lines, np.random.default_rng(1).permutation(lines)):
        assert_reads(write(rows(order)), gain, axes=AXES)


def test_a_long_table_in_an_array_is_no_two_users(tmp_path):
    np.save(tmp_path / "a.npy", LONG.to_numpy())
    with pytest.raises(InputError, match="as in a long table"):
        source_of(tmp_path / "a.npy")
    assert source_of(tmp_path / "a.npy", axes="[realization,receiver*transmitter]").count == 18


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.drop(index=14).to_csv(), r"no line gives the link \(1, 1, 2\)"),
        (LONG[:-1].to_csv(header=False, index=False), r"no line gives the link \(1, 2, 2\)"),
        (LONG.query("receiver != transmitter").to_csv(header=False), r"no line gives the link \(0, 0, 0\)"),
        (2 * LONG.to_csv(header=False, index=False), "lines 1 and 19 give the same link"),
        (LONG.rename(columns={"gain": "beta"}).assign(antenna_gain=2.5).to_csv(), "several variables"),
        (LONG.assign(unit="dB").to_csv(), "scenario.quantity=db"),
        (SERIES.unstack([1, 2]).to_csv(), "two rows of labels"),
        (LONG.iloc[:, 1:].to_csv(index=False), "lines 2 and 11 give the same link"),
        (LONG.to_csv().replace("60.5", "nan"), "NaN or no value at line 7 "),
        (LONG.rename(columns={"gain": "a"}).assign(b=1.5).to_csv(), "several variables.*scenario.variable=a"),
        (LONG.rename(columns={"gain": "gain (dB)"}).to_csv(), "scenario.quantity=db"),
        (pairs("g11_dB,g12_dB,g21_dB,g22_dB"), "'g11_dB'. Set scenario.quantity=db"),
        ("# Channel gains in dB\n" + rows(M), "scenario.quantity=db"),
        (pairs("g11,g12,g21,g22\ndB,dB,dB,dB"), "scenario.quantity=db"),
        (LONG.to_csv(index=False).replace("gain\n", "gain\n,,,dB\n"), "scenario.quantity=db"),
        ("Channel magnitudes\n" + rows(M), "scenario.quantity=amplitude"),
        (pd.DataFrame(M, RX[::-1], TX).to_csv(), "Sort both in the same order"),
        (rows(M.reshape(9, 1)), r"scenario.axes=\[receiver\*transmitter,realization\] for 1 realization"),
        (rows(G.reshape(18, 1)), "18 realizations of 1 user.*one in each row"),
        (rows(G.reshape(6, 3)), r"\[realization\*receiver,transmitter\] for 2 realizations of 3 users"),
        (rows(FLAT) + "draw,3\n", "line 3 has 2 values"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        source_of(write(text))


def test_the_keys_that_a_message_offers_give_its_readings(write):
    path = write(rows(FOUR.reshape(8, 4)))
    default, rival = offered(path, "8 realizations of 2 users.*2 realizations of 4 users")
    assert_reads(path, FOUR.reshape(8, 2, 2), **default)
    assert_reads(path, FOUR, **rival)
    assert_reads(write(rows(np.tile(PAIRS.reshape(5, 4), (4, 1)))), np.tile(PAIRS, (4, 1, 1)))


def test_header_and_index_decide(write):
    path = write("1,2,3,4\n0.5,6,7,8\n")
    without, headed = offered(path)
    plain = assert_reads(path, [[[1, 2], [3, 4.0]], [[0.5, 6], [7, 8]]], **without)
    assert assert_reads(path, [[0.5, 6], [7, 8]], **headed).definition != plain.definition
    assert source_of(write(FLAT.to_csv(index=False)), header=False).count == 3

    path = write(pd.DataFrame(M).to_csv(header=False))
    assert_reads(path, np.c_[range(3), M].reshape(3, 2, 2), index=False)
    assert_reads(write(rows(np.c_[[17, 4, 9], M])), M, index=True)


def test_one_user_must_be_asked_for(write):
    assert_reads(write(rows(M.reshape(9, 1))), M.reshape(9, 1, 1), axes="[realization,receiver*transmitter]")
    path = write(rows(M[:, :1]))
    assert_reads(path, M[:, :1, None], **offered(path, "3 realizations of 1 user")[-1])


def test_an_absent_link_in_db(write):
    assert_reads(write("30,-inf\n10,20\n"), [[1000.0, 0], [10, 100]], quantity="db")
    assert_reads(write(pairs("g11_dB,g12_dB,g21_dB,g22_dB")), PAIRS, quantity="power")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(tmp_path, compress):
    for text in (FLAT.to_csv(), LONG.to_csv()):
        (tmp_path / "a").write_bytes(compress(text.encode()))
        assert_reads(tmp_path / "a", G)


def test_workbooks(tmp_path):
    path = tmp_path / "a.xlsx"
    pd.DataFrame(M.T, TX, RX).to_excel(path, startrow=2, startcol=1)
    assert_reads(path, M)
    for merged in (SERIES, SERIES.unstack("receiver")):
        merged.to_excel(path)
        assert_reads(path, G)
    pd.DataFrame([[1.5] * 4, ["=1+1"] * 4, [2.5] * 4]).to_excel(path, header=False, index=False)
    with pytest.raises(InputError, match="Sheet1!A2 was never computed"):
        source_of(path)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["Notes"]).to_excel(book, sheet_name="notes", header=False, index=False)
        (FLAT + 1).to_excel(book, sheet_name="wide")
        SHUFFLED.to_excel(book, sheet_name="long")
    assert_reads(path, G + 1, variable="wide")
    assert_reads(path, G, variable="long")
    with pytest.raises(InputError, match=r"several variables: wide.*long"):
        source_of(path)


def test_a_line_has_a_limit(write):
    with pytest.raises(InputError, match="line 1 is longer than 8,000,000 characters"):
        source_of(write("0.123456," * 1_000_000))
    with pytest.raises(InputError, match="line 401 is longer"):
        source_of(write(200 * rows(FLAT) + "0.123456," * 1_000_000))


@pytest.mark.slow
def test_the_longest_line_of_the_largest_network_is_within_it(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.full((1, 256**2), -1 - 1j))
    assert_reads(tmp_path / "a.txt", np.full((256, 256), 2.0))
