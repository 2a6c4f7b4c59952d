"""The ways to bound an instance beside its own search. Each is one file here, and one entry in the table."""

from collections.abc import Callable
from functools import partial

from ..instance import Instance
from ..protocol import Bound
from .ladder import Ladder
from .power_levels import PowerLevels
from .relaxation import Relaxation
from .unconstrained import Unconstrained

# Among those that promise the most, the first is the favourite.
BOUNDS: list[Callable[[Instance], Bound]] = [PowerLevels, Relaxation, Ladder]
BOUNDS.insert(-1, partial(Unconstrained, bounds=tuple(BOUNDS)))
