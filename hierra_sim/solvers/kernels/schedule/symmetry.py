"""Neighbours in the order that are interchangeable. Some best schedule switches the earlier one on first."""

from ..machine.jit import kernel
from ..machine.structs import PerUser, Struct
from .links import Links, load_of
from .node import ScheduleNode, fix


class Symmetry(Struct):
    links: Links
    node: ScheduleNode
    # 1 where a link could trade places with the one before it.
    is_like_previous: PerUser


@kernel
def find_symmetries(t: Symmetry) -> None:
    links, stride = t.links, t.links.model.stride
    for j in range(1, links.model.users):
        i = j - 1
        same = (
            links.a[i] == links.a[j]
            and links.w[i] == links.w[j]
            and links.J[i] == links.J[j]
            and not links.required[i] + links.required[j]
        )
        for k in range(links.model.users if same else 0):
            swapped = j if k == i else i if k == j else k
            same &= links.caused[i * stride + k] == links.caused[j * stride + swapped]
            same &= links.caused[k * stride + i] == links.caused[swapped * stride + j]
        for c in range(links.constraints):
            same &= load_of(links, c)[i] == load_of(links, c)[j]
        t.is_like_previous[j] = 1.0 if same else 0.0


@kernel
def break_symmetries(t: Symmetry) -> bool:
    """Switch off each link that is like one before it that is off. False if one of them was on."""
    node = t.node
    for j in range(node.first + 1, t.links.model.users):
        if t.is_like_previous[j] and not node.on[j - 1] + node.free[j - 1]:
            if node.on[j]:
                return False
            if node.free[j]:
                fix(node, j, 0.0)
    return True
