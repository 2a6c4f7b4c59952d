"""Users' own functions: what tells one version from another, how it reaches a worker, and where it runs.

Nothing here knows what a function is for. It takes one argument, and perhaps a generator.
"""

from .calls import Caller
from .fingerprint import UserFunction
from .isolation import Died, Isolated, Stuck, close_idle, isolated
from .marks import batched, is_batched, reads
from .modules import import_function, working_folder_importable
from .shipping import Shipment, VersionMismatch

__all__ = [
    "Caller",
    "Died",
    "Isolated",
    "Shipment",
    "Stuck",
    "UserFunction",
    "VersionMismatch",
    "batched",
    "close_idle",
    "import_function",
    "is_batched",
    "isolated",
    "reads",
    "working_folder_importable",
]
