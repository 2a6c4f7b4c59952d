"""Shared budgets, caps, carriers, proportional fairness and the sum of efficiencies, against SCIP's optima.

SLSQP polished those of wider_cases.json. `python -m benchmarks.extended_cases` writes extended_cases.json.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from benchmarks import scip
from benchmarks.soundness.campaign import own_faults
from benchmarks.soundness.questions import Question

WIDER, EXTENDED = (
    json.loads(Path(__file__).with_name(f"{name}_cases.json").read_text()) for name in ("wider", "extended")
)
SOLVERS = {
    "throughput": hs.max_throughput,
    "gee": hs.max_gee,
    "proportional": hs.max_proportional_fairness,
    "wsee": hs.max_wsee,
    "power": hs.min_power,
}
# What the values of each file may be off by. SCIP misses constraints by up to 1e-6.
POLISHED, UNPOLISHED = 1e-9, 3e-5


def wider_network(case):
    return hs.Network(**case["network"], carriers=case["kind"] == "carriers")


def assert_consistent(question, rtol):
    """Feasible, of the value that it reports, and within the gap, all in plain numpy."""
    assert question.answer.status == "optimal"
    assert [what for what, wrong in own_faults(question, rtol) if wrong.any()] == []


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
@pytest.mark.parametrize("case", WIDER, ids=lambda case: case["kind"])
def test_every_wider_case_is_solved_and_no_bound_is_beaten(case, rtol):
    net = wider_network(case)[None]
    for name in (name for name in SOLVERS if name in case):
        keep, reference = {"throughput": case["target"]} if name == "power" else {}, case[name]
        question = Question(name, net, SOLVERS[name](net, **keep, rtol=rtol), {name: 1.0}, keep)
        assert_consistent(question, rtol)
        answer, sign, best = question.answer, question.sign, reference["value"]
        assert sign * (answer.bound - best) >= -POLISHED * best, name
        assert not reference["proven"] or sign * (answer.value - best) <= 1e-4 * best, name


@pytest.mark.parametrize("case", EXTENDED, ids=lambda case: case["kind"])
def test_hierarchies_and_profiles_find_scips_optimum(case):
    net, rtol = hs.Network(**case["network"])[None], 1e-5
    for call in case["calls"]:
        solution, keep = getattr(hs, call["call"])(net, **call["arguments"], rtol=rtol), {}
        stages = call["arguments"].get("stages", [(None, 1.0)])
        for (name, factor), answer, best in zip(
            stages, solution.stages or [solution], call["values"], strict=True
        ):
            seek = {name: 1.0} if name else call["arguments"]["weights"]
            question = Question(call["call"], net, answer, seek, dict(keep))
            assert_consistent(question, rtol)
            # A stage inherits the errors of those before it, enlarged.
            noise = UNPOLISHED * 5 ** len(keep)
            assert question.sign * (answer.bound - best) >= -noise * best, call
            assert answer.value == pytest.approx([best], rel=rtol + noise), call
            keep[name] = factor * answer.value


@pytest.mark.parametrize(
    ("index", "name"), [(1, "proportional"), (7, "wsee"), (7, "gee"), (12, "throughput")]
)
def test_our_model_for_scip_gives_the_wider_values(index, name):
    net, best = wider_network(WIDER[index]), WIDER[index][name]
    answer = scip.solve(net, scip.Problem({name: 1.0}), 1e-4)
    assert answer.value == pytest.approx(best["value"], rel=3e-4)
    assert answer.power.shape == np.shape(best["power"])
