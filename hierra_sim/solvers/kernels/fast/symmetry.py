"""Users who could trade places. Some optimum has their powers in falling order, so no other is searched."""

from ..machine.jit import kernel
from ..machine.lanes import fmax, fmin
from .state import Search


@kernel
def find_symmetries(s: Search) -> None:
    s.has_symmetry = False
    for k in range(s.model.users):
        j = k - 1
        while j >= 0 and not (s.model.a[j] == s.model.a[k] and are_alike(s, j, k)):
            j -= 1
        s.interchangeable[k] = j
        s.has_symmetry |= j >= 0


@kernel
def are_alike(s: Search, j: int, k: int) -> bool:
    model, goal, stride = s.model, s.goal, s.model.stride
    for own in (model.s, model.w, model.p_max, model.mu, goal.min_rate, goal.rate_step):
        if own[j] != own[k]:
            return False
    for i in range(model.users):
        swapped = k if i == j else j if i == k else i
        for matrix in (model.heard, model.caused):
            if matrix[j * stride + i] != matrix[k * stride + swapped]:
                return False
    return True


@kernel
def break_symmetries(s: Search) -> None:
    box, users = s.box, s.model.users
    for k in range(users):
        if s.interchangeable[k] >= 0:
            box.u[k] = fmin(box.u[k], box.u[int(s.interchangeable[k])])
    for k in range(users - 1, -1, -1):
        if s.interchangeable[k] >= 0:
            box.l[int(s.interchangeable[k])] = fmax(box.l[int(s.interchangeable[k])], box.l[k])
