"""Users' own functions: what tells one version from another, how it reaches a worker, and where it runs.

Nothing here knows what a function is for. It takes one argument, and perhaps a generator.
"""

from .calls import Caller, as_array
from .fingerprint import UserFunction
from .isolation import Died, Isolated, Stuck, close_idle, isolated
from .keywords import checked_keywords, keywords_of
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
    "as_array",
    "batched",
    "checked_keywords",
    "close_idle",
    "import_function",
    "is_batched",
    "isolated",
    "keywords_of",
    "reads",
    "working_folder_importable",
]
