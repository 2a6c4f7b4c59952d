"""What `Network` takes from other libraries."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import hierra_sim as hs
from hierra_sim.network import has_shared_budgets, has_sinr_cap

GAIN = [[900.5, 20.0], [30.5, 1200.0]]


def test_pandas_nullable_numbers_are_numbers():
    net = hs.Network(pd.DataFrame(GAIN).convert_dtypes(), p_max=pd.Series([0.2, 0.1], dtype="Float64"))
    assert (net.gain.tolist(), net.p_max.tolist()) == (GAIN, [0.2, 0.1])


def test_a_missing_entry_is_refused():
    table = pd.DataFrame(GAIN).convert_dtypes()
    table.iloc[0, 1] = pd.NA
    with pytest.raises(hs.InputError, match=r"gain must hold numbers, got <NA> at index \[0, 1\]"):
        hs.Network(table, p_max=0.2)


def test_replace_and_pickle_keep_every_argument():
    net = hs.Network([GAIN] * 3, 1, budget_weights=[[1, 2]], budget_limits=0.5, max_sinr=9, carriers=True)
    for copy in (dataclasses.replace(net), pickle.loads(pickle.dumps(net)), net[None][0]):
        assert all(np.array_equal(getattr(copy, name), value) for name, value in vars(net).items())
    plain = dataclasses.replace(hs.Network(GAIN, 1, p_static=3), p_max=2)
    assert not (plain.carriers or has_shared_budgets(plain) or has_sinr_cap(plain))
    assert (plain.p_circuit.tolist(), plain.budget_weights.shape) == ([1.5, 1.5], (0, 2))
