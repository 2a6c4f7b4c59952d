"""Parameters, random starts, and the baselines `random`, `sca`, `dinkelbach` and `backoff`."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import hierra_sim as hs
from hierra_sim.strategies import parse_strategies


def networks(count=60, users=4, seed=0, **arguments):
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(0, 2.5, (count, users, users)) * (1 + 10 * np.eye(users))
    return hs.Network(
        gain, rng.uniform(0.3, 1, (count, users)), weights=rng.uniform(0.5, 2, users), **arguments
    )


KINDS = {
    "plain": {},
    "minimum rates": {"min_rate": [1.5, 0, 1, 0.5], "self_interference": 3},
    "limits": {
        "min_rate": 0.7,
        "max_sinr": 20,
        "budget_weights": [[1, 1, 0, 0], [0, 1, 2, 1]],
        "budget_limits": 0.4,
    },
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "exact", "value"), [("sca", hs.max_throughput, "throughput"), ("dinkelbach", hs.max_gee, "gee")]
)
def test_they_serve_all_that_can_be_served_and_never_beat_the_bound(kind, name, exact, value):
    net = networks(**KINDS[kind])
    found, best = hs.baseline(net, name), exact(net)
    served = best.status == "optimal"
    assert served.sum() > 10
    np.testing.assert_array_equal(found.status == "heuristic", served)
    assert net.is_feasible(found.power)[served].all()
    np.testing.assert_allclose(found.value, getattr(net, value)(found.power))
    assert (found.value <= best.bound)[served].all() and np.median((found.value / best.value)[served]) > 0.97
    by_steps = np.array([hs.baseline(net, name, steps=steps).value[served] for steps in (1, 2, 5, 20)])
    assert (np.diff(by_steps, axis=0) > -1e-7 * by_steps[1:]).all() and (by_steps[-1] > by_steps[0]).any()


def test_a_step_of_sca_maximises_the_concave_bound():
    nets = networks(8, min_rate=0.3)
    servable = nets[hs.min_power(nets).status == "optimal"]
    assert servable.shape >= (4,)
    for net in servable:
        cross = net.gain * (1 - np.eye(4))
        slope, sinr = net.weights / (1 + cross @ net.p_max) @ cross, 2**0.3 - 1

        def loss(p, net=net, slope=slope):
            return slope @ p - net.weights @ np.log(1 + net.gain @ p)

        rates = {
            "type": "ineq",
            "fun": lambda p, net=net, cross=cross, sinr=sinr: np.diag(net.gain) * p - sinr * (1 + cross @ p),
        }
        best = minimize(loss, net.p_max / 2, bounds=[(0, p) for p in net.p_max], constraints=rates, tol=1e-13)
        assert loss(hs.baseline(net, "sca", steps=1).power) == pytest.approx(best.fun, abs=1e-5)


def test_without_interference_dinkelbach_finds_the_optimum():
    net = hs.Network(np.diag([300.0, 40, 2000]), 1.0)
    assert hs.baseline(net, "dinkelbach").value == pytest.approx(hs.max_gee(net, rtol=1e-9).value, rel=1e-6)


@pytest.mark.parametrize("name", ["sca", "dinkelbach"])
def test_hostile_networks_get_an_allocation_wherever_there_is_one(name):
    rng = np.random.default_rng(1)
    shape = 1500, 5

    def spread(low, high, size, zeros=0.1):
        return 10 ** rng.uniform(low, high, size) * (rng.random(size) > zeros)

    gain = spread(-3, 3, (*shape, 5)) * (1 + 100 * np.eye(5)) * spread(-4, 8, (1500, 1, 1), 0)
    net = hs.Network(
        gain, spread(-3, 1, shape, 0.03), weights=spread(-2, 1, shape), min_rate=spread(-3, 0.5, shape, 0.6)
    )
    found, servable = hs.baseline(net, name), hs.min_power(net).status == "optimal"
    assert 300 < servable.sum() < 1400
    np.testing.assert_array_equal(found.status == "heuristic", servable)


@pytest.mark.parametrize("name", ["wmmse", "sca", "dinkelbach", "fplinq"])
def test_a_start_decides_the_local_optimum_and_more_starts_never_lose(name):
    net = hs.Network([[15, 100], [100, 13]], p_max=1, mu=0.01)
    assert [hs.baseline(net, name, start=start).power.argmax() for start in ([1, 1e-4], [1e-4, 1])] == [0, 1]
    nets = networks()
    one, three, ten = (hs.baseline(nets, name, starts=count) for count in (1, 3, 10))
    np.testing.assert_array_equal(one.power, hs.baseline(nets, name, start=nets.p_max).power)
    assert (
        (one.value <= three.value).all()
        and (three.value <= ten.value).all()
        and (one.value < ten.value).any()
    )
    assert (ten.nodes > one.nodes).all()


@pytest.mark.parametrize("shared", [{}, {"budget_weights": [[1, 1, 1, 1]], "budget_limits": 100}])
def test_steps_of_wmmse_are_the_textbooks(shared):
    net = networks(1, **shared)[0]
    power = start = net.p_max * [0.1, 0.5, 0.9, 0.3]
    for _ in range(3):
        root = np.sqrt(np.diag(net.gain))
        u = root * np.sqrt(power) / (1 + net.gain @ power)
        w = net.weights / (1 - u * root * np.sqrt(power))
        power = np.minimum((w * u * root / ((w * u**2) @ net.gain)) ** 2, net.p_max)
    np.testing.assert_allclose(hs.baseline(net, "wmmse", start=start, steps=3).power, power, rtol=1e-8)


def test_random_powers_are_uniform_independent_and_within_all_budgets():
    net = hs.Network(np.ones((20_000, 2, 2)), [1, 4])
    share = hs.baseline(net, "random").power / [1, 4]
    assert np.histogram2d(*share.T, 4, [[0, 1]] * 2)[0] == pytest.approx(1250, rel=0.12)
    assert abs(np.corrcoef(share[1:, 0], share[:-1, 0])[0, 1]) < 0.03
    assert (hs.baseline(net, "random", seed=1).power != share * [1, 4]).all()
    limited = hs.Network(np.ones((50, 3, 2, 2)), 1, carriers=True, budget_weights=[[1, 2]], budget_limits=1)
    assert (hs.baseline(limited, "random").status == "heuristic").all()


def test_backoff_scales_the_optimum_to_its_share_or_to_a_minimum_rate():
    net = networks(5)
    best, found = hs.max_throughput(net), hs.baseline(net, "backoff90")
    for n in range(5):
        scale = brentq(
            lambda c, n=n: net[n].throughput(c * best.power[n]) - 0.9 * best.value[n], 0, 1, xtol=1e-14
        )
        np.testing.assert_allclose(found.power[n], scale * best.power[n], rtol=1e-8)
    needy = hs.Network(np.diag([100.0, 100]), 1, min_rate=[0, 6])
    assert hs.baseline(needy, "backoff50").rate == pytest.approx([6, 6])
    assert hs.baseline(hs.Network(np.eye(2), 1, min_rate=9), "backoff95").status == "infeasible"


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("greedy", {"start": 0.1}, "greedy takes no start"),
        ("greedy", {"steps": 3}, "greedy takes no parameters, not steps"),
        ("wmmse", {"start": 2}, "start must keep p_max"),
        ("wmmse", {"start": [0.1] * 3}, "start has shape"),
        ("wmmse", {"starts": 0}, "starts must be a whole number from 1"),
        ("backoff150", {}, "between 0 and 1"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(hs.InputError, match=message):
        hs.baseline(networks(2), name, **arguments)


def test_parameters_reach_a_users_function_and_its_fingerprint(client, folder):
    (folder / "mine.py").write_text(
        "def scaled(net, share=1.0, odd=False): return net.p_max * share / (1 + odd)"
    )
    names = ["mine.scaled", "mine.scaled:share@0.5", "Third=mine.scaled:odd@true:share@0.6", "wmmse:steps@1"]
    ds = hs.run(strategies=names, realizations=2, power_dbm=30, client=client)
    assert ds.strategy.values.tolist() == [*names[:2], "Third", names[3]]
    np.testing.assert_allclose(ds.power[0, 0, :3, 0], [1, 0.5, 0.3])
    assert (ds.nodes.sel(strategy="wmmse:steps@1") == 2).all()
    shared = parse_strategies(["mine.scaled", names[1], "wmmse", "tp"], [], {"share": 0.2, "starts": 4})
    assert [s.label for s in shared] == ["mine.scaled:share@0.2", names[1], "wmmse:starts@4", "tp"]


@pytest.mark.parametrize(
    ("names", "parameters", "message"),
    [
        (["wmmse:start@3"], {}, "wmmse takes starts and steps, not start"),
        (["wmmse:starts@2.5"], {}, "starts must be a whole number"),
        (["wmmse:10"], {}, "as NAME@VALUE"),
        (["textwrap.fill:wide@3:"], {}, "as NAME@VALUE"),
        (["statistics.variance:layers@3"], {}, "has no parameter layers; it takes xbar"),
        (["tp", "greedy"], {"starts": 3}, "none of the strategies has such a parameter"),
        (["tp=wmmse"], {}, "the label 'tp' is the name of an optimum"),
        (["A=wmmse", "A=sca"], {}, "'A' is listed twice"),
    ],
)
def test_bad_names(names, parameters, message):
    with pytest.raises(hs.InputError, match=message):
        parse_strategies(names, [0.95], parameters)
