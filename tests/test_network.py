"""What `Network` takes from other libraries."""

import pandas as pd
import pytest

import hierra_sim as hs

GAIN = [[900.5, 20.0], [30.5, 1200.0]]


def test_pandas_nullable_numbers_are_numbers():
    net = hs.Network(pd.DataFrame(GAIN).convert_dtypes(), p_max=pd.Series([0.2, 0.1], dtype="Float64"))
    assert (net.gain.tolist(), net.p_max.tolist()) == (GAIN, [0.2, 0.1])


def test_a_missing_entry_is_refused():
    table = pd.DataFrame(GAIN).convert_dtypes()
    table.iloc[0, 1] = pd.NA
    with pytest.raises(hs.InputError, match=r"gain must hold numbers, got <NA> at index \[0, 1\]"):
        hs.Network(table, p_max=0.2)
