"""The order of the links. Any is correct; a good one lets little interference cross each cut."""

import math

from ..runtime.jit import kernel
from ..runtime.structs import Ints, Matrix, PerUser, Struct, after
from .links import Links, PerUserInts, loss

# Up to here the order hardly matters.
_FEW = 12
# A sweep must cut this much less than the order by strength to be preferred.
_CLEARLY_LESS = 0.3


class LinkOrdering(Struct):
    links: Links
    # What two links cost each other, over a typical background, and its row sums.
    coupling: Matrix
    degree: PerUser
    # Each link's coupling with those placed so far.
    tied: PerUser
    trial: PerUserInts


@kernel
def order_links(o: LinkOrdering) -> None:
    """Sets `links.user`, from links that were loaded in the users' own order."""
    links, users = o.links, o.links.model.users
    for k in range(users):
        place = k
        while place > 0 and links.alone[links.user[place - 1]] < links.alone[k]:
            links.user[place] = links.user[place - 1]
            place -= 1
        links.user[place] = k
    if users <= _FEW:
        return
    _find_coupling(o)
    least = _CLEARLY_LESS * _cut_cost(o, links.user)
    for start in range(users):
        _sweep(o, start)
        cost = _cut_cost(o, o.trial)
        if cost < least:
            least = cost
            for k in range(users):
                links.user[k] = o.trial[k]


@kernel
def _find_coupling(o: LinkOrdering) -> None:
    links, users, stride = o.links, o.links.model.users, o.links.model.stride
    for i in range(users):
        # A link that is on has seen its loudest interferers off.
        ceiling, background = math.inf, 1.0
        for _ in range(users // 8 + 1):
            loudest = 0.0
            for j in range(users):
                b = links.caused[j * stride + i]
                loudest = max(loudest, b) if b < ceiling else loudest
            ceiling = loudest
        for j in range(users):
            background += links.caused[j * stride + i] if links.caused[j * stride + i] < ceiling else 0.0
        for j in range(users):
            o.coupling[i * stride + j] = links.w[i] * loss(
                links.a[i], background, links.caused[j * stride + i]
            )
    for i in range(users):
        for j in range(i):
            both = o.coupling[i * stride + j] + o.coupling[j * stride + i]
            o.coupling[i * stride + j] = o.coupling[j * stride + i] = both
    for i in range(users):
        o.degree[i] = 0.0
        for j in range(users):
            o.degree[i] += o.coupling[i * stride + j]


@kernel
def _sweep(o: LinkOrdering, start: int) -> None:
    """Fill `trial`: next comes the link that has the largest share of its coupling with those before."""
    users, trial = o.links.model.users, o.trial
    for k in range(users):
        trial[k], o.tied[k] = k, 0.0
    chosen = start
    for place in range(users):
        trial[place], trial[chosen] = trial[chosen], trial[place]
        row, most = after(o.coupling, trial[place] * o.links.model.stride), -1.0
        for later in range(place + 1, users):
            k = trial[later]
            o.tied[k] += row[k]
            share = o.tied[k] / o.degree[k] if o.degree[k] > 0 else 0.0
            if share > most:
                most, chosen = share, later


@kernel
def _cut_cost(o: LinkOrdering, order: Ints) -> float:
    """Return a norm of the coupling across each cut. The widest cuts take most of the search."""
    users, cut, cost = o.links.model.users, 0.0, 0.0
    for place in range(users):
        row = after(o.coupling, order[place] * o.links.model.stride)
        cut += o.degree[order[place]]
        for before in range(place):
            cut -= 2.0 * row[order[before]]
        cost += cut * cut * cut
    return cost
