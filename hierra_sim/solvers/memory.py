"""The bytes that each engine needs for one instance before it keeps any box.

These are upper estimates of what the kernels' structs and their callers allocate, written out here so that a
study can be refused without importing numba. Each takes the numbers of users, carriers and shared budgets.
"""

# So much of a workspace does not count against the cap, so that a small cap still measures the open boxes.
UNCOUNTED = 4 * 10**6
# Carriers are packed into rows in blocks of this size, and so much of their columns is kept.
PART, KEPT_COLUMNS = 4 * 10**6, 2**24
# A long search keeps the suspended kernel, and runs one for its boxes and one for its local search.
_WORKSPACES_OF_A_LONG_SEARCH = 3
_DOUBLE, _LANES = 8, 64


def of_model(users: int, carriers: int, budgets: int) -> int:
    """Count a network's row, its copy on the way there, and the kernel's own form of it."""
    side = users + 8
    return _DOUBLE * (side * (4 * side + 3 * budgets + 64) + 512)


def of_search(users: int, carriers: int, budgets: int) -> int:
    side = users + 8
    own = _LANES * side * (side + 64) + _DOUBLE * side * side
    return _WORKSPACES_OF_A_LONG_SEARCH * (of_model(users, 1, 0) + own)


def of_extended_search(users: int, carriers: int, budgets: int) -> int:
    return _WORKSPACES_OF_A_LONG_SEARCH * _of_extended_workspace(users, budgets)


def _of_extended_workspace(users: int, budgets: int) -> int:
    side = users + 8
    tableau = _LANES * (2 * side + budgets + 96) * (side + 16)
    interior_point = _DOUBLE * side * (7 * side + 2 * budgets)
    return of_model(users, 1, budgets) + tableau + interior_point


def of_carriers(users: int, carriers: int, budgets: int) -> int:
    """Count a copy of the gains, the columns with their rates and a copy of both, and a block of rows."""
    allocation = _DOUBLE * carriers * users
    kept = min(KEPT_COLUMNS, (20 * users + budgets) * allocation)
    block = min(PART, carriers * of_model(users, 1, 0))
    return of_extended_search(users, 1, 0) + allocation * (users + 124) + 4 * kept + 3 * block


def of_schedule(users: int, carriers: int, budgets: int) -> int:
    side = users + 8
    return of_model(users, 1, budgets) + _DOUBLE * side * (32 * side + 2 * budgets)


def of_sharing(users: int, carriers: int, budgets: int) -> int:
    """Count the copies of the gains and of the budgets' weights that numpy makes."""
    return _DOUBLE * users * (3 * carriers * (users + 4) + 4 * budgets)


def of_sca(users: int, carriers: int, budgets: int) -> int:
    side = users + 8
    return of_sharing(users, 1, budgets) + _DOUBLE * side * (6 * side + budgets + 40)


def open_boxes_of_beams(users: int) -> int:
    """Return the room that a depth-first search needs, with eight boxes at each depth."""
    return 512 * users


def of_beams(users: int, carriers: int, budgets: int) -> int:
    """Count the workspace, the Gram matrices of as many groups as users, and the open boxes."""
    return (
        _LANES * users * (10 * users + 40)
        + 6 * _DOUBLE * users**3
        + _DOUBLE * (3 * users + 1) * open_boxes_of_beams(users)
    )
