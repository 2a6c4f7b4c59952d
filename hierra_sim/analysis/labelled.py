"""A summary as plain arrays with named axes. Importing xarray would take a third of a small report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Labelled:
    """The little of xarray.Dataset that tables and figures need. A variable is a numpy array."""

    # As xarray takes them: axes, values and perhaps attributes. An axis's labels have its name.
    variables: Mapping[str, tuple]
    attrs: dict[str, Any] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.variables[name][1])

    def isel(self, **indices: Any) -> "Labelled":
        """By position. A single one drops its axis."""
        variables = dict(self.variables)
        for axis, index in indices.items():
            for name, (axes, values, *attributes) in variables.items():
                axes = (axes,) if isinstance(axes, str) else axes
                if axis in axes:
                    kept = tuple(other for other in axes if other != axis or np.ndim(index))
                    variables[name] = kept, np.take(values, index, axes.index(axis)), *attributes
        return replace(self, variables=variables)

    def sel(self, **labels: Any) -> "Labelled":
        """By a label, or a list of them."""
        indices: dict[str, Any] = {}
        for axis, label in labels.items():
            position = self[axis].tolist().index
            indices[axis] = list(map(position, label)) if isinstance(label, list) else position(label)
        return self.isel(**indices)
