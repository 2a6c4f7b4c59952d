"""A small soundness campaign, and the proof that it can fail. .ci/run also runs a larger one."""

import re

import numpy as np
import pytest

import hierra_sim as hs
from benchmarks.soundness import campaign
from benchmarks.soundness.extended_networks import draw_tight, simple_allocations
from benchmarks.soundness.proofs import rules_out
from benchmarks.soundness.variants import run_variant
from hierra_sim.solvers.carriers import pricing
from hierra_sim.solvers.carriers.instance import CarrierInstance
from hierra_sim.solvers.goals import SEEKING

SMALL = ["--networks=3000", "--scip=0", "--steps=15"]


def assert_caught(finished):
    """The campaign has found faults, and the checker of proofs has accepted no false bound."""
    assert finished.returncode == 1
    assert re.search("beats the bound", finished.stdout), finished.stdout + finished.stderr
    verdicts = finished.stdout.partition("The checker on false bounds:")[2]
    assert "rejects" in verdicts and "ACCEPTS" not in verdicts, finished.stdout + finished.stderr


@pytest.mark.slow
def test_nothing_fools_the_search():
    # 48 batches are every kind of problem at every size.
    tally = campaign.run(48 * campaign.FAMILIES["basic"].batch, seed=1, scip_sample=4, steps=5)
    assert tally.faults == []
    assert len(tally.solves) == 9
    assert min(tally.close[rival] for rival in ("paper", "local search", "SCIP")) > 0


@pytest.mark.parametrize(
    ("family", "batches"), [("basic", 3), ("extended", 3), ("long", 2), ("carriers", 1), ("published", 4)]
)
def test_nothing_fools_a_search_that_starts_with_no_feasible_allocation(family, batches):
    networks = batches * campaign.FAMILIES[family].batch
    tally = campaign.run(networks, seed=0, scip_sample=0, steps=5, family=family, tight=True)
    assert tally.faults == []
    assert tally.feasible["witness"] > tally.solves.total() / 2
    assert tally.close["another solve"] > 0


@pytest.mark.parametrize("carriers", [None, 2])
def test_tight_networks_are_feasible_but_not_simply(carriers):
    net, witness = draw_tight(np.random.default_rng(0), 50, 3, carriers, extended=True)
    assert net.shape == (50,)
    assert net.is_feasible(witness).all()
    assert not net.is_feasible(simple_allocations(net)).any()


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["in-logs", "negative-multipliers"])
def test_nothing_fools_a_sound_variant(variant):
    finished = run_variant(variant, SMALL)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert finished.stdout.endswith("\n0 faults\n")


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["weak-bound", "weak-in-logs", "weak-stationarity"])
def test_a_bound_that_is_wrong_by_a_thousandth_is_caught(variant):
    assert_caught(run_variant(variant, [*SMALL, "--refute"]))


@pytest.mark.slow
def test_nothing_fools_the_search_under_shared_budgets_and_caps():
    tally = campaign.run(1200, seed=1, scip_sample=1, steps=5, family="extended")
    assert tally.faults == []
    assert min(tally.close[rival] for rival in ("another solve", "local search")) > 0
    assert tally.unfinished < min(tally.capped, tally.solves.total() / 200)


@pytest.mark.slow
def test_a_bound_that_is_wrong_at_the_cap_is_caught():
    # These two batches have caps, so that only one kernel is compiled.
    arguments = ["--networks=0", "--extended=200", "--first=14", "--scip=0", "--steps=30"]
    assert_caught(run_variant("weak-cap", [*arguments, "--refute"]))


def test_a_wrong_bound_over_carriers_is_caught(monkeypatch):
    monkeypatch.setitem(campaign.FAMILIES, "carriers", campaign.Family(2, 200))
    assert campaign.run(6, seed=0, scip_sample=0, steps=30, family="carriers").faults == []
    monkeypatch.setattr(pricing, "_MARGIN", -1e-3)
    faults = campaign.run(6, seed=0, scip_sample=0, steps=30, family="carriers").faults
    assert any("beats the bound" in fault for fault in faults)


def test_the_checker_rejects_a_wrong_bound_over_carriers(monkeypatch):
    net = hs.draw_networks("scenario.carriers=4", "power_dbm=10", realizations=1)[0, 0]
    best = hs.max_throughput(net)
    assert rules_out(net, SEEKING["throughput"], 1.001 * best.value, best.power, seconds=30)
    monkeypatch.setattr(pricing, "_MARGIN", -1e-3)
    # The solver reports no bound below its own allocation.
    monkeypatch.setattr(CarrierInstance, "offer", lambda *_: None)
    false = hs.max_throughput(net, max_nodes=20_000).bound
    assert false < best.value
    assert not rules_out(net, SEEKING["throughput"], false, best.power)
