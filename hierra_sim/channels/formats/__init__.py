"""List the arrays in a file. Its content decides its format, not its name."""

from importlib import import_module
from pathlib import Path

from ...errors import InputError
from .array import Contents, Evidence, FileArray, Hints, Index, Shape, stamp
from .link_columns import link_columns
from .signature import signature
from .text import list_text
from .unsupported import why_unsupported

__all__ = [
    "Contents",
    "Evidence",
    "FileArray",
    "Hints",
    "Index",
    "Shape",
    "link_columns",
    "list_arrays",
    "stamp",
]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB = (b"\x00\x01IM", b"\x01\x00MI")

# A module with `list_arrays(path, hints) -> Contents`, and the test for its files. What none takes is text.
# They are imported late: their libraries are slow to load, and most runs read no file.
_FORMATS = {
    "numpy_files": lambda f: (
        f.head.startswith(b"\x93NUMPY") or (f.head and any(m.endswith(".npy") for m in f.members))
    ),
    "xlsx": lambda f: "xl/workbook.xml" in f.members,
    "hdf5": lambda f: any(f.head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)),
    "datasets": lambda f: (
        f.head[:4] in (b"CDF\x01", b"CDF\x02") or (not f.head and {"zarr.json", ".zgroup"} & {*f.members})
    ),
    # Version 4 has no signature, but starts with a small number.
    "matlab": lambda f: (
        f.head[124:128] in _MATLAB or (".mat" in map(str.lower, f.path.suffixes) and f.head[:4].count(0) >= 2)
    ),
}


def list_arrays(path: Path, hints: Hints) -> Contents:
    file = signature(path)
    for module, recognises in _FORMATS.items():
        if recognises(file):
            return import_module(f"{__name__}.{module}").list_arrays(path, hints)
    if reason := why_unsupported(file):
        raise InputError(f"it is {reason}")
    return list_text(path, hints)
