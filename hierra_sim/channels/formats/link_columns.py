"""Tell a table with one link in each row by its numbers alone."""

from math import prod

import numpy as np


def link_columns(rows: np.ndarray) -> list[int]:
    """The columns that number the draws, carriers and links, or none.

    `rows` are the table's first ones, without a running index. Lines may be missing or repeated: such a
    table must be refused for that, and not be read as something else.
    """
    if len(rows) < 4 or not 3 <= rows.shape[1] <= 8:
        return []
    whole = [c for c, column in enumerate(rows.T) if np.all((column >= 0) & (column == np.round(column)))]
    whole_gains = len(whole) == rows.shape[1]
    numbering = whole[:-1] if whole_gains else whole
    if len(numbering) != 3 and (len(numbering), rows.shape[1]) not in ((2, 3), (4, 5), (4, 6)):
        return []
    labels = [np.unique(rows[:, c]).tolist() for c in numbering]
    links = len(np.unique(rows[:, numbering], axis=0))
    counting = [x for x in labels if x[0] <= 1 and x[-1] - x[0] == len(x) - 1]
    paired = any(len(x) > 1 and counting.count(x) > 1 for x in counting)
    # The first rows of a large table need not reach all users.
    large = len(rows) >= 200 and links >= 0.9 * len(rows)
    if whole_gains or rows.shape[1] > 4:
        # Gains may be whole numbers too, so only a grid that is all but complete tells.
        grid = len(counting) == len(labels) and len(rows) == links >= 0.75 * prod(map(len, labels))
        return numbering if grid and (paired or (large and len(numbering) < 4)) else []
    return numbering if large or (paired and 3 * links >= len(rows)) else []
