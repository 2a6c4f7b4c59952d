"""Imperfect knowledge: who sees the estimate, and how all are scored on the true gains."""

import numpy as np
import pytest
from scipy.io import savemat

import hierra_sim as hs
from tests.analysis.shown import charts_of, printed
from tests.support import assert_same_results, without_proofs

KEYS = {"realizations": 30, "power_dbm": 23, "network": {"estimate_error_db": 3}}


def inverse(net):
    direct = np.diagonal(net.gain)
    return net.p_max * direct.min() / direct


def test_each_strategy_sees_what_it_should_and_is_scored_on_the_truth(client, command):
    names = ["tp", "tp:estimate", "htee:estimate", "backoff:estimate", "gee:estimate", "wmmse", inverse]
    ds = hs.run(**KEYS, strategies=names, store="a.zarr", client=client).sel(P=23).load()
    truth, known = (hs.draw_networks(**KEYS, estimated=flag)[:, 0] for flag in (False, True))
    np.testing.assert_array_equal(ds.estimate, known.gain)
    expected = [
        hs.max_throughput(truth).power,
        hs.max_throughput(known).power,
        hs.htee(known).power,
        hs.baseline(known, "backoff95").power,
        hs.max_gee(known).power,
        hs.baseline(known, "wmmse").power,
        [inverse(known[n]) for n in range(30)],
    ]
    for column, power in enumerate(expected):
        # Two searches for the least power agree within the tolerance.
        np.testing.assert_allclose(ds.total_power[:, column], np.sum(power, axis=1), rtol=1e-4)
        np.testing.assert_allclose(known.throughput(ds.power[:, column]), known.throughput(power), rtol=1e-4)
        np.testing.assert_allclose(ds.rate[:, column], truth.rate(ds.power[:, column]), rtol=1e-12)
    assert (ds.status[:, 1:] == 6).all() and ds.bound[:, 1:].isnull().all()
    loss = 1 - truth.throughput(expected[1]) / truth.throughput(expected[0])
    gap = hs.summarize(ds).gap_mean.sel(heuristic="tp:estimate", objective="throughput").item()
    assert gap == pytest.approx(loss.clip(0).mean()) and gap > 0.005
    assert without_proofs(command("verify", "a.zarr").stdout) == "210 solves are in order.\n"


@pytest.mark.filterwarnings("ignore:.*stopped at the")
@pytest.mark.parametrize("nodes", [None, 2])
def test_the_report_gives_the_outage_and_by_how_much_rates_are_missed(client, command, nodes):
    keys = KEYS | {"network": {"estimate_error_db": 3, "min_rate": 2e5}, "task": {"nodes": nodes}}
    ds = hs.run(
        **keys, strategies=["min_power", "htee:estimate", "sca"], store="a.zarr", client=client
    ).load()
    truth, summary = hs.draw_networks(**keys)[:, 0], hs.summarize(ds).sel(P=23)
    servable = np.isfinite(hs.min_power(truth).value)
    for label in ("htee95:estimate", "sca"):
        power, row = ds.power.sel(P=23, strategy=label).values, summary.sel(strategy=label)
        short = 1 - truth.rate(power)[servable & np.isfinite(power[:, 0])] / 2e5
        assert row.outage == pytest.approx(1 - truth.is_feasible(power).mean()) and row.outage > 0.2
        assert row.shortfall == pytest.approx(short[short > 1e-9].mean())
        assert row.users_short == pytest.approx((short > 1e-9).mean())
    assert f"miss their rate, by {100 * row.shortfall.item():.3g} % of it" in printed(ds)
    assert [curve.strategy for curve in charts_of(ds)["shortfall"].curves] == ["htee95:estimate", "sca"]
    assert command("verify", "a.zarr").returncode == 0


def test_a_baseline_that_misses_a_rate_on_the_estimate_is_judged_by_the_truth(client, folder):
    channels = {"gain": [[[9.0]], [[0.5]]], "estimate": [[[0.1]], [[0.1]]], "min_rate": 1}
    ds = hs.run(
        "network.bandwidth=1", scenario=channels, power_dbm=30, strategies=["wmmse", "sca"], client=client
    )
    assert ds.status.values[:, 0].tolist() == [[6, 2], [2, 2]]
    np.testing.assert_allclose(ds.rate.sel(strategy="wmmse").values.ravel(), np.log2([10, 1.5]))


def test_the_error_is_log_normal_and_the_same_for_any_range_and_deviation():
    def error_db(deviation, count, *keys):
        keys = *keys, f"network.estimate_error_db={deviation}", f"realizations={count}", "power_dbm=0"
        return (
            10 * np.log10(hs.draw_networks(*keys, estimated=True).gain / hs.draw_networks(*keys).gain)[:, 0]
        )

    error = error_db(2, 3000)
    assert error.std() == pytest.approx(2, rel=0.02) and abs(error.mean()) < 0.04
    np.testing.assert_allclose(error_db(4, 300), 2 * error[:300], atol=1e-9)
    assert not error_db(0, 3).any()
    stations = error_db(2, 3, "scenario=downlink")
    np.testing.assert_allclose(stations[..., 0], stations[..., 1])
    assert (stations[..., 0] != stations[..., 2]).all()


@pytest.mark.slow
def test_a_file_a_function_and_an_array_give_their_own(client, folder):
    rng = np.random.default_rng(0)
    gain, estimate = 1e3 * rng.exponential(size=(2, 5, 3, 3))
    keys = {"power_dbm": 10, "strategies": ["tp:estimate", "wmmse"], "client": client}
    ds = hs.run(scenario={"gain": gain, "estimate": estimate}, **keys)
    np.testing.assert_array_equal(ds.estimate, estimate)
    np.savez("a.npz", gain=gain, estimate=estimate)
    savemat("b.mat", {"G": gain, "Ghat": estimate})
    for file in (
        {"path": "a.npz"},
        {"path": "b.mat", "variable": "G", "estimate": "Ghat"},
        {"path": ds.encoding["source"]},
    ):
        assert_same_results(hs.run(scenario={"name": "file", **file}, **keys), ds)

    def replay(rng):
        (number,) = rng.bit_generator.seed_seq.spawn_key
        return {"gain": gain[number], "estimate": estimate[number]}

    assert_same_results(hs.run(scenario=replay, realizations=5, **keys), ds)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["strategies=[tp:estimate]"], "has no estimate to optimise. Set network.estimate_error_db"),
        (["network.estimate_error_db=-10"], "from 0 to 40 dB"),
        (
            ["scenario=file", "scenario.path=a.npz", "network.estimate_error_db=1"],
            "the scenario gives its own",
        ),
        (
            ["scenario=file", "scenario.path=a.npz", "scenario.variable=gain"],
            "set scenario.estimate=estimate",
        ),
        (["scenario=file", "scenario.path=a.npz", "scenario.estimate=other"], "must have the shape"),
    ],
)
def test_refusals(command, keys, message):
    np.savez("a.npz", gain=np.ones((5, 3, 3)), estimate=np.ones((5, 3, 3)), other=np.ones(4))
    done = command("run", *keys)
    assert done.returncode == 2 and message in done.stderr
