"""Find the array in a file. A file's first bytes decide its format, not its name."""

from pathlib import Path

from ...errors import InputError
from .array import FileArray, Index, Shape, stamp
from .numpy_files import open_npy, open_npz
from .text import open_text

__all__ = ["FileArray", "Index", "Shape", "open_array", "stamp"]

_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_array(path: Path, variable: str | None) -> FileArray:
    with path.open("rb") as file:
        head = file.read(4104)
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"PK\x03\x04"):
        return open_npz(path, variable)
    # h5py and scipy are imported late: they are slow to load, and most runs read no file.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from .hdf5 import open_hdf5

        return open_hdf5(path, variable, matlab=head.startswith(b"MATLAB"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (path.suffix.lower() == ".mat" and 0 in head[:4]):
        from .matlab import open_matlab

        return open_matlab(path, variable)
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, and those are never loaded. Save the gains with numpy.save")
    if head.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's own text format. Write it again with save -v7")
    if variable is not None:
        raise InputError(f"it holds no named variables, so leave out scenario.variable={variable}")
    return open_npy(path) if head.startswith(b"\x93NUMPY") else open_text(path)
