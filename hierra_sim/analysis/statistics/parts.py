"""Sum up the parts of a study side by side, on threads or on workers, and merge them."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...cores import usable_cores
from ..labelled import Labelled
from ..reading import Part, definition_of, has_result
from .totals import Request, Totals

if TYPE_CHECKING:
    from ..reading import Described

# As the built-in `map`, with results in the order of the items, wherever and whenever they are computed.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_MOST_PARTS, _MERGED_BYTES = 256, 1 << 28
# Each holds a block, and more would only wait for the GIL.
_MOST_THREADS = 4


def most_parts(request: Request) -> int:
    """One process merges them all, so there are fewer where heuristics' histograms make them large."""
    blank = Totals(request, np.zeros((request.powers, len(request.labels)), dtype=bool))
    size = sum(4 * gap.to_best.counts.nbytes for gaps in blank.gaps.values() for gap in gaps)
    return min(_MOST_PARTS, max(8, _MERGED_BYTES // max(size, 1)))


def on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """A `Map`. Few results wait at a time, so that memory does not grow with the items."""
    count = min(_MOST_THREADS, usable_cores())
    with ThreadPoolExecutor(count) as threads:
        begun: deque[Future] = deque()
        for item in items:
            begun.append(threads.submit(function, item))
            if len(begun) > count:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)


def totals_of(request: Request, parts: Sequence[Part], map: Map = map) -> Totals:
    """Parts merge in their order, so no bit depends on where or when each was summed up."""
    summed = iter(map(partial(_sum_part, request, _compared(request, parts, map)), parts))
    totals = next(summed)
    for other in summed:
        totals.merge(other)
    return totals


def summary_of(totals: Totals, samples: Sequence["Described"]) -> Labelled:
    """Of the samples, only coordinates and attributes are read."""
    first = samples[0]
    attributes = {
        "realizations": sum(len(sample["realization"]) for sample in samples),
        "seeds": sorted({d["seed"] for d in map(definition_of, samples) if "seed" in d}),
        "definition": json.dumps({k: v for k, v in definition_of(first).items() if k != "seed"}),
    }
    return Labelled(totals.result() | {"P": ("P", np.asarray(first["P"]), {"units": "dBm"})}, attributes)


def _sum_part(request: Request, compared: np.ndarray, part: Part) -> Totals:
    totals = Totals(request, compared)
    for block in part([*totals.units, "bound", *["rate"] * bool(totals.rates)]):
        totals.add(block)
    return totals


def _compared(request: Request, parts: Sequence[Part], map: Map) -> np.ndarray:
    """For each P and strategy, whether any realization has a result. The first block usually tells."""
    found = _with_results(np.zeros((request.powers, len(request.labels)), dtype=bool), parts[0])
    if found.all():
        return found
    return np.any([found, *map(partial(_with_results, found), parts[1:])], axis=0)


def _with_results(found: np.ndarray, part: Part) -> np.ndarray:
    for block in part(["throughput"]):
        found = found | has_result(block["status"], block["throughput"]).any(axis=0)
        if found.all():
            break
    return found
