"""Ask, check every answer, and count what is wrong."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import hierra_sim as hs

from .networks import draw
from .questions import Question, ask
from .rivals import PAPER_BOXES, by_scip, local_search

BATCH = 500
# A search that needs more has not ended.
MOST_BOXES = 200_000_000
# The share by which an answer may miss a constraint. The documented slack, and numpy's own rounding.
SLACK = 1e-12


@dataclass
class Tally:
    networks: int = 0
    solves: Counter = field(default_factory=Counter)
    most_boxes: Counter = field(default_factory=Counter)
    infeasible: int = 0
    # By rival: its feasible allocations, and those within 0.1 % of the answer, which test the bound.
    feasible: Counter = field(default_factory=Counter)
    close: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


def run(networks: int, seed: int, scip_sample: int, steps: int) -> Tally:
    tally, batches = Tally(), -(-networks // BATCH)
    for batch in range(batches):
        rng = np.random.default_rng([seed, batch])
        users, rtol = 1 + batch % 6, float(rng.choice([1e-2, 1e-4, 1e-4, 1e-6]))
        net, witness = draw(rng, BATCH, users)
        sampled = np.arange(scip_sample * (batch + 1) // batches - scip_sample * batch // batches)
        for question in list(ask(net, rng, batch // 6, rtol=rtol, max_nodes=MOST_BOXES)):
            answer = question.answer
            tally.solves[question.name] += BATCH
            tally.most_boxes[question.name] = max(tally.most_boxes[question.name], int(answer.nodes.max()))
            tally.infeasible += int((answer.status == "infeasible").sum())
            faults = list(own_faults(question, rtol))
            for rival, power in _rivals(question, witness, sampled, rng, steps):
                faults += _against(question, rival, power, tally)
            where = f"{question.name}, K = {users}, batch {batch}"
            tally.faults += [
                f"{where}, network {n}: {what}" for what, wrong in faults for n in np.flatnonzero(wrong)
            ]
        tally.networks += BATCH
    return tally


def own_faults(question: Question, rtol: float) -> Iterator[tuple[str, np.ndarray]]:
    answer, net = question.answer, question.net
    solved = answer.status == "optimal"
    yield "the search did not end", ~solved & (answer.status != "infeasible")
    value, missed = question.judge(answer.power)
    within = ((answer.power >= 0) & (answer.power <= net.p_max)).all(axis=-1)
    yield "the allocation is infeasible", solved & ~(within & (missed <= SLACK))
    error = abs(question.sign * answer.value - value)
    yield (
        "the value is not the allocation's",
        solved & ~(error <= SLACK * abs(value) + question.rounding(answer.power)),
    )
    gap = question.sign * (answer.bound - answer.value)
    yield "the gap is out of tolerance", solved & ~((gap >= 0) & (gap <= rtol * abs(answer.value)))


def _rivals(
    question: Question, witness: np.ndarray, sampled: np.ndarray, rng: np.random.Generator, steps: int
) -> Iterator[tuple[str, np.ndarray]]:
    limit = question.net.p_max
    starts = [
        question.answer.power,
        witness,
        limit * (rng.random(limit.shape) < 0.5),
        limit * rng.random(limit.shape) ** 4,
    ]
    if question.as_published:
        published: hs.Solution = question.as_published(question.net, method="paper", max_nodes=PAPER_BOXES)
        yield "paper", published.power[None]
        starts.append(published.power)
    yield "local search", local_search(question, starts, rng, steps)
    if len(sampled):
        yield "SCIP", by_scip(question, sampled, seconds=2.0)[None]


def _against(question: Question, rival: str, power: np.ndarray, tally: Tally) -> list[tuple[str, np.ndarray]]:
    answer = question.answer
    value, missed = question.judge(power)
    feasible = np.isfinite(power).all(axis=-1) & (missed <= 0)
    bound = question.sign * answer.bound
    beaten = feasible & (value > bound + SLACK * abs(bound) + question.rounding(power))
    close = feasible & (value >= question.sign * answer.value - 1e-3 * abs(answer.value))
    # The first start of the local search is the answer itself, which proves nothing.
    others = slice(1 if len(power) > 1 else 0, None)
    tally.feasible[rival] += int(feasible[others].any(axis=0).sum())
    tally.close[rival] += int(close[others].any(axis=0).sum())
    return [
        (f"{rival} beats the bound", beaten.any(axis=0)),
        (
            f"{rival} solves what was called infeasible",
            feasible.any(axis=0) & (answer.status == "infeasible"),
        ),
    ]
