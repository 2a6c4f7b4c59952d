"""The default study against the means of 100,000 drops of the same model, from an independent program."""

import numpy as np
import pytest

import hierra_sim as hs

# Throughput in Mbit/s, relative power in % and GEE in Mbit/J, each with the standard error of 1,000 drops.
MODEL = {
    (23, "tp"): [(3.736, 0.033), (100, 0), (1.844, 0.018)],
    (23, "htee95"): [(3.549, 0.031), (35.63, 0.46), (3.878, 0.056)],
    (23, "gee"): [(2.854, 0.029), (4.45, 0.05), (6.090, 0.068)],
    (10, "tp"): [(2.990, 0.033), (100, 0), (5.754, 0.062)],
    (10, "htee95"): [(2.840, 0.031), (59.15, 0.35), (6.059, 0.068)],
    (10, "gee"): [(2.829, 0.030), (58.14, 0.55), (6.081, 0.069)],
    (-10, "tp"): [(0.980, 0.023), (100, 0), (2.440, 0.057)],
    (-10, "htee95"): [(0.931, 0.022), (62.74, 0.47), (2.322, 0.054)],
    (-10, "gee"): [(0.980, 0.023), (98.65, 0.18), (2.441, 0.057)],
}
FACTORS = {"throughput": 1e-6, "relative_power": 100, "gee": 1e-6}


@pytest.fixture(scope="module")
def summary(tmp_path_factory, client):
    return hs.summarize(hs.run(store=tmp_path_factory.mktemp("paper") / "a.zarr", client=client))


def test_every_solve_is_optimal(summary):
    assert summary["solves"].sel(status="optimal").sum() == summary["solves"].sum() == 1000 * 51 * 3


@pytest.mark.parametrize(("dbm", "strategy"), MODEL)
def test_means_agree_within_sampling_error(summary, dbm, strategy):
    row = summary.sel(P=dbm, strategy=strategy)
    for (name, factor), (mean, error) in zip(FACTORS.items(), MODEL[dbm, strategy], strict=True):
        np.testing.assert_allclose(factor * row[name], mean, rtol=0, atol=3 * error, err_msg=name)
        np.testing.assert_allclose(factor * row[f"{name}_ci"], 1.96 * error, rtol=0.25, err_msg=name)


def test_the_paired_figures_are_the_models_and_not_the_papers(summary):
    tp, htee, gee = (summary.sel(P=23, strategy=label) for label in ("tp", "htee95", "gee"))
    assert (1 - gee["throughput"] / tp["throughput"]).item() == pytest.approx(0.236, abs=3 * 0.002)
    assert (htee["gee"] / tp["gee"] - 1).item() == pytest.approx(1.10, abs=3 * 0.019)
