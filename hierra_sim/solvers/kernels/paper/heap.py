"""A heap of (bound, slot) pairs with the largest bound first. Four children to a node save cache misses."""

from ..machine.jit import kernel
from ..machine.structs import Doubles, prefetch


@kernel
def rise(heap: Doubles, place: int, bound: float, slot: float) -> None:
    """Fill the hole at `place`, or one above it."""
    while place > 0:
        parent = (place - 1) >> 2
        if heap[2 * parent] >= bound:
            break
        heap[2 * place], heap[2 * place + 1] = heap[2 * parent], heap[2 * parent + 1]
        place = parent
    heap[2 * place], heap[2 * place + 1] = bound, slot


@kernel
def pop(heap: Doubles, last: int) -> int:
    """The first slot. Its hole sinks to a leaf, which takes no branch that a CPU could mispredict."""
    best, place = int(heap[1]), 0
    while 4 * place + 1 < last:
        first = 4 * place + 1
        for grandchildren in range(8 * first + 2, 8 * first + 42, 8):
            prefetch(heap, grandchildren)
        left = _larger(heap, first, min(first + 1, last - 1))
        child = _larger(heap, left, _larger(heap, min(first + 2, last - 1), min(first + 3, last - 1)))
        heap[2 * place], heap[2 * place + 1] = heap[2 * child], heap[2 * child + 1]
        place = child
    if place != last:
        rise(heap, place, heap[2 * last], heap[2 * last + 1])
    return best


@kernel
def _larger(heap: Doubles, first: int, second: int) -> int:
    return first + (second - first) * (heap[2 * second] > heap[2 * first])
