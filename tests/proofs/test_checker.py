"""The checker proves what is true, and says no to what is not."""

import io
import itertools
import subprocess
import sys
import zipfile
from fractions import Fraction

import numpy as np
import pytest

import hierra_sim as hs
from benchmarks.soundness.proofs import is_accepted, lowered, problem, run_proofs
from hierra_sim.proofs import check

NET = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2, min_rate=[0, 0.5, 1])
FALSE_POWER, FALSE_BOUND = (
    np.array(
        [
            [0.9999999999999, 1.5049999999998496e-300, 1.5049999999998496e-300],
            [1.5049999999998045e-300, 0.5583491725000379, 0.4416508274999621],
        ]
    ),
    0.7831563545035436,
)


def verdict_on(arrays, **cap):
    return check.check(arrays, check.Effort(**cap))


def drawn(keys):
    return hs.draw_networks(*keys.split(), realizations=1)[0, 0]


# The keys, the strategy, the tolerance, and a hint that only this kind of proof has.
KINDS = {
    "band": ("scenario.users=5 power_dbm=23", "tp", 1e-4, "format"),
    "least power": ("power_dbm=23", "min_power:throughput@2e6", 1e-4, "format"),
    "downlink": ("scenario=downlink", "wsee", 1e-4, "format"),
    "carriers": ("scenario.carriers=4 power_dbm=23", "fairness", 1e-4, "carrier_bounds"),
    "beams": ("scenario=miso power_dbm=20", "tp", 1e-4, "channel"),
    "schedule": ("scenario=d2d scenario.users=30", "schedule", 1e-4, "suffix_bounds"),
    "relaxation": ("scenario=d2d scenario.users=24 scenario.fading=true", "tp", 0.01, "phase_factor"),
    "minimum rates": ("scenario=d2d network.min_rate=1e6", "tp", 0.02, "factor"),
}


@pytest.fixture(scope="module", params=KINDS)
def arrays(request):
    keys, strategy, rtol, hint = KINDS[request.param]
    proof = hs.prove(drawn(keys), strategy, rtol=rtol, max_nodes=300_000)
    assert proof.status == "proved", proof.text
    assert hint in proof.arrays
    return proof.arrays


def test_a_saved_proof_is_checked_anew(arrays, tmp_path):
    hs.Proof("proved", "", arrays).save(tmp_path / "a.npz")
    assert hs.check_proof(tmp_path / "a.npz").status == "proved"


def test_a_bound_below_the_allocation_is_false(arrays):
    verdict = verdict_on(lowered(arrays, 1e-6) | {"power": arrays["power"]})
    assert verdict.status == "false"
    assert "beats the bound" in verdict.text


def test_it_is_not_accepted_without_that_allocation_either(arrays):
    low = lowered(arrays, 1e-6)
    assert not is_accepted(low)
    # Nor with hints that are scaled to fit it.
    for name in {"suffix_bounds", "carrier_bounds"} & arrays.keys():
        for factor in (low["bound"] / arrays["bound"] * (1 - 1e-8), 0.99, 0.9):
            assert not is_accepted(low | {name: arrays[name] * factor})


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_changed_gains_are_noticed(arrays, factor):
    name = "gain" if "gain" in arrays else "channel"
    changed = arrays[name] * np.where(np.eye(arrays[name].shape[-1]), factor, 1)
    assert verdict_on(arrays | {name: changed}).status == "false"


def test_no_change_of_one_array_gets_a_false_bound_accepted_or_ends_in_a_traceback(arrays):
    low, rng = lowered(arrays, 0.01), np.random.default_rng(0)
    hints = [
        "least_power",
        "tangent_power",
        "split_places",
        "split_rates",
        "multipliers",
        "carrier_bounds",
        "tangents",
        "order",
    ]
    hints += ["suffix_bounds", "noise_shares", "hat_users", "bases", "rises", "factor", "phased"]
    for name in sorted(arrays.keys() & {*hints, "phase_factor", "versines"}):
        own = arrays[name]
        with np.errstate(all="ignore"):
            changes = [own * x for x in (0, -1, 2, 1e-320, 1e90, 1e300, np.nan)]
        for changed in [*changes, own[:-1], own[::-1], rng.permutation(own), np.array("text"), own[None]]:
            assert not is_accepted(low | {name: changed}), name


def test_every_array_of_the_problem_is_checked_for_its_form():
    proof = hs.prove(NET, "htee95").arrays
    for name in proof.keys() - {"on_off", "least_power", "stage1_least_power", "stage1_objective"}:
        without = {other: array for other, array in proof.items() if other != name}
        assert verdict_on(without).status == "refused", name
        assert verdict_on(proof | {name: np.ones((7, 7, 7, 7))}).status == "refused", name
    for name in ("gain", "noise", "p_max", "weights"):
        for wrong in (-1, np.nan, np.inf):
            assert verdict_on(proof | {name: proof[name] * wrong}).status == "refused"


def test_a_better_allocation_is_found_and_named():
    worse = hs.baseline(NET, "full_power")
    claim = hs.Solution(worse.power, worse.rate, worse.value, worse.value * 1.0001, "optimal", 1)
    proof = hs.prove(hs.Network(NET.gain, 0.2), "tp", claim)
    assert proof.status == "false"
    power = np.array(proof.text.partition("[")[2].partition("]")[0].split(","), float)
    assert NET.throughput(power) > proof.arrays["bound"]


def test_an_allocation_must_keep_its_share_and_its_minimum_rates():
    assert "does not keep the throughput" in hs.prove(NET, "htee95", hs.htee(NET, 0.9)).text
    stricter = hs.Network(NET.gain, 0.2, min_rate=3.5)
    assert "does not keep a minimum rate" in hs.prove(stricter, "tp", hs.max_throughput(NET)).text


def test_infeasibility_is_proved_only_where_it_holds():
    most = hs.max_min_rate(NET, rtol=1e-9).value
    proof = hs.prove(hs.Network(NET.gain, 0.2, min_rate=most * (1 + 1e-6)))
    assert (proof.status, proof.text) == ("proved", "no allocation is feasible")
    assert not is_accepted(proof.arrays | {"min_rate": np.full(3, most * (1 - 1e-6))})


def test_a_false_optimum_of_a_profile_on_carriers_is_not_proved():
    """Version 0.1.0 called a lower value optimal here."""
    gain = np.array([[[5, 1, 2], [6, 5, 9], [9, 8, 3]], [[2, 7, 3], [3, 10, 1], [8, 1, 8]]], float)
    net = hs.Network(gain, p_max=1, min_rate=[0.8, 1.2, 1.4], carriers=True)
    assert hs.prove(net, "profile:gee@1:power@0.01").status == "proved"
    claim = hs.Solution(FALSE_POWER, net.rate(FALSE_POWER), FALSE_BOUND, FALSE_BOUND, "optimal", 1)
    assert hs.prove(net, "profile:gee@1:power@0.01", claim).status in ("unproved", "false")


@pytest.mark.parametrize("seed", range(40))
def test_bounds_on_suffixes_are_told_from_their_optima_by_enumeration(seed):
    rng, users = np.random.default_rng(seed), 10
    gain = 10 ** rng.uniform(-3, 0, (users, users)) * (1 + rng.choice([1, 30]) * np.eye(users))
    net = hs.Network(gain, 10 ** rng.uniform(0, 4), bandwidth=np.log(2), weights=rng.uniform(0.3, 2, users))
    # In this order, the schedules of each suffix come first.
    earned = net.throughput(np.array(list(itertools.product((0, 1), repeat=users))) * net.p_max)
    optima = np.maximum.accumulate(earned)[2 ** np.arange(users, 0, -1) - 1]
    arrays = hs.prove(net, "schedule").arrays | {"power": np.full(users, np.nan), "multipliers": np.ones(1)}
    arrays |= {"order": np.arange(users), "suffix_bounds": optima * (1 + 1e-9)}
    assert is_accepted(arrays)
    for optimum in optima:
        assert not is_accepted(
            arrays | {"suffix_bounds": optima * np.where(optima == optimum, 1 - 1e-9, 1 + 1e-9)}
        )


def test_a_mean_is_proved_where_rates_span_twelve_decades():
    _, net, label = problem(2, 2038)
    assert label == "proportional"
    assert verdict_on(hs.prove(net, label, proof_seconds=5).arrays, boxes=100).status == "proved"


def test_a_tangent_whose_rate_underflows_proves_nothing():
    arrays = hs.prove(hs.Network([[1e-20]], 1.0), "proportional").arrays
    assert is_accepted(arrays)
    # The SINR there, 7e-324, is rounded to 5e-324.
    assert not is_accepted(lowered(arrays, 0.1) | {"tangent_power": np.array([7e-304])})


def test_a_cap_gives_unproved_and_never_false():
    proof = hs.prove(drawn("scenario=d2d scenario.users=12"), "htee95", proof_seconds=1e-3)
    assert proof.status == "unproved"
    assert "cap" in proof.text
    assert verdict_on(proof.arrays, boxes=10).status == "unproved"


def test_the_bound_of_one_user_is_told_from_its_closed_form_to_ten_digits():
    arrays = hs.prove(hs.Network([[3.0]], 1.0)).arrays | {"power": np.full(1, np.nan)}
    assert is_accepted(arrays | {"bound": np.array(2 + 1e-10)})
    assert not is_accepted(arrays | {"bound": np.array(2 - 2e-16)})


def test_up_and_down_enclose_a_long_sum():
    terms = np.random.default_rng(0).random((2, 4096)) * np.geomspace(1, 1e-17, 4096)
    exact, rounded = sum(Fraction(x) * Fraction(y) for x, y in terms.T), sum(terms[0] * terms[1])
    assert Fraction(check.down(rounded)) < exact < Fraction(check.up(rounded))


def test_hostile_networks_are_proved_and_no_lower_bound_is():
    tally = run_proofs(120, seed=1, seconds=2.0)
    assert tally.faults == []
    assert tally.statuses["proved"] >= 115
    assert tally.lowered > 40


def test_damaged_and_oversized_files_are_refused(tmp_path):
    hs.prove(NET).save(path := tmp_path / "a.npz")
    whole, pickled, bomb = path.read_bytes(), io.BytesIO(), io.BytesIO()
    np.savez(pickled, format=np.array([{}], object))
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("gain.npy", bytes(check.MOST_BYTES + 1))
    flipped = whole[:100] + bytes([whole[100] ^ 1]) + whole[101:]
    for content in (b"", b"text", whole[:-40], flipped, pickled.getvalue(), bomb.getvalue()):
        path.write_bytes(content)
        assert hs.check_proof(path).status == "refused"
    assert "more than 300 MB" in hs.check_proof(path).text


def test_the_checker_runs_alone(tmp_path):
    proof = hs.prove(NET, "htee95")
    proof.save(tmp_path / "good.npz")
    hs.Proof("", "", lowered(proof.arrays, 0.01)).save(tmp_path / "bad.npz")
    script = "import runpy, sys; sys.modules.update(dict.fromkeys(['hierra_sim', 'scipy', 'numba']));"
    script += f"runpy.run_path({check.__file__!r}, run_name='__main__')"
    for files, code in ((["good.npz"], 0), (["good.npz", "bad.npz"], 1), (["missing.npz"], 1)):
        done = subprocess.run(
            [sys.executable, "-c", script, *files], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (code, "")
        assert ("stage 2: no allocation with throughput >=" in done.stdout) == ("good.npz" in files)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((hs.Network(np.ones((2, 3, 3)), 1),), "one network"),
        ((NET, "wmmse"), "gives a bound"),
        ((NET, "tp:estimate"), "gives a bound"),
        ((NET, "htee95", hs.Solution(np.ones(3), np.ones(3), 1, 1, "optimal", 1)), "not one of 'htee95'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(hs.InputError, match=message):
        hs.prove(*arguments)
