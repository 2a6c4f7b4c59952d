"""List the arrays in a file. Its content decides its format, not its name."""

import re
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ...errors import InputError
from .arrays import Contents, FileArray, open_bytes, view
from .cells import Cells, Text, open_sheets, open_text
from .keys import Keys
from .long_table import long_arrays
from .table import count_numbers, find_table
from .wide_table import wide_arrays

_UNKNOWN = (
    "it holds no rows of numbers as text, and is not in the .npy, .npz, HDF5, netCDF, .mat or .xlsx format. "
    "Convert raw numbers with numpy.save('gains.npy', numpy.fromfile(FILE).reshape(-1, K, K))"
)
_PANDAS = "pandas.{}(FILE).to_csv('gains.csv', index=False)"
_OCTAVE = "Load it in Octave, and write it again with save -v7 gains.mat H"
_TORCH = "a PyTorch file. Convert it with numpy.save('gains.npy', torch.load(FILE).detach().cpu().numpy())"
_R = "an R data file. Convert it in R with R.matlab::writeMat('gains.mat', H = H)"
_SPREADSHEET = "Save it as .xlsx, as with soffice --convert-to xlsx FILE"

# Formats that are known and not read: a pattern for the first bytes, and what to say. The first match counts.
_BY_HEAD = {
    rb"version https://git-lfs": "a Git LFS pointer, and not the data. Run git lfs pull",
    rb"/annex/objects/": "a git-annex pointer, and not the data. Run git annex get FILE",
    rb"\s*<(?i:!doctype html|html)": "a web page, and not the data. Download the raw file",
    rb"Octave-1-[LB]": f"in Octave's own binary format. {_OCTAVE}",
    rb"# Created by Octave|# name: .*\n# type: ": f"in Octave's own text format. {_OCTAVE}",
    rb"\x80\x02\x8a\nl\xfc\x9cF": _TORCH,
    rb"\x80": "a pickle, and those are never loaded. If you trust it, convert it with "
    "numpy.save('gains.npy', pandas.read_pickle(FILE))",
    rb"PAR1": f"a Parquet file. Convert it with {_PANDAS.format('read_parquet')}",
    rb"ARROW1|FEA1": f"an Arrow (Feather) file. Convert it with {_PANDAS.format('read_feather')}",
    rb"SQLite format 3": "an SQLite database. "
    "Convert it with sqlite3 -csv -header FILE 'select * from TABLE' > gains.csv",
    rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]": _R,
    rb"CDF\x05": "a netCDF file of the CDF-5 kind. Convert it with nccopy -k nc4 FILE gains.nc",
    rb"\xd0\xcf\x11\xe0": f"an .xls workbook, or one with a password. {_SPREADSHEET}",
    rb"%%MatrixMarket": "a Matrix Market file. "
    "Convert it with scipy.io.savemat('gains.mat', {'H': scipy.io.mmread(FILE)})",
    rb"(?s).{3}\x00{5}\{\"": "a safetensors file. "
    "Convert it with numpy.savez('gains.npz', **safetensors.numpy.load_file(FILE))",
    rb"\s*(\{\s*\"|\[\s*[\[{])": "JSON, or a printed array. "
    "Convert JSON with numpy.save('gains.npy', json.load(open(FILE))), and save an array likewise",
    rb"(?s).{257}ustar": "a tar archive. Unpack it with tar xf FILE",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with unzstd FILE",
    rb"7z\xbc\xaf|Rar!": "a 7z or RAR archive. Unpack it with 7z x FILE",
}
# Likewise for the name of a member of a zip archive.
_BY_MEMBER = {
    r"(.*/)?data\.pkl": _TORCH,
    r"content\.xml": f"an OpenDocument spreadsheet. {_SPREADSHEET}",
    r"xl/workbook\.bin": f"an .xlsb workbook. {_SPREADSHEET}",
    r".*": "a zip archive with no NumPy array in it. Unpack it with unzip FILE",
}


def list_arrays(path: Path, keys: Keys) -> Contents:
    head, members = _signature(path)
    if module := _module_for(path, head, members):
        # The libraries of each format are imported late, since most studies read no file.
        contents = import_module(f"{__package__}.{module}").list_arrays(path, keys)
        return _with_chosen_columns(contents, keys) if keys.columns else contents
    if "xl/workbook.xml" in members:
        return _list_sheets(path, keys)
    if not head:
        raise InputError(
            "it is a folder, and no Zarr store. Name a file in it" if path.is_dir() else "it is empty"
        )
    known = [text for pattern, text in _BY_HEAD.items() if re.match(pattern, head)]
    known += [text for pattern, text in _BY_MEMBER.items() if any(re.fullmatch(pattern, m) for m in members)]
    if known:
        raise InputError(f"it is {known[0]}")
    text = open_text(path)
    if text is None:
        raise InputError(_UNKNOWN)
    return Contents(_list_table(text, keys))


def _signature(path: Path) -> tuple[bytes, list[str]]:
    """Return a file's first bytes after unpacking, and the names in it if it is a zip archive or a folder."""
    if path.is_dir():
        return b"", [entry.name for entry in path.iterdir()]
    with open_bytes(path, stream=True) as file:
        head = file.read(4104)
    if not head.startswith(b"PK\x03\x04"):
        return head, []
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        return head, archive.namelist()


def _module_for(path: Path, head: bytes, members: list[str]) -> str | None:
    if head.startswith(b"\x93NUMPY") or (head and any(name.endswith(".npy") for name in members)):
        return "numpy_files"
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head[:4] in (b"CDF\x01", b"CDF\x02") or (not head and {"zarr.json", ".zgroup"} & {*members}):
        return "netcdf"
    # Version 4 has no signature, but starts with a small number.
    is_version_4 = ".mat" in map(str.lower, path.suffixes) and head[:4].count(0) >= 2
    return "matlab" if is_version_4 or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") else None


def _with_chosen_columns(contents: Contents, keys: Keys) -> Contents:
    tables = [a for a in contents.arrays if len(a.shape) == 2 and not keys.passes_over(a.variable or "")]
    if not tables:
        raise InputError("scenario.columns needs a table, or an array of two axes")
    widest = max(array.shape[1] for array in tables)
    columns = keys.column_indices([""] * widest)
    return replace(contents, arrays=[view(a, columns=columns) for a in tables if a.shape[1] > max(columns)])


def _list_table(cells: Cells, keys: Keys) -> list[FileArray]:
    sample = cells.sample()
    if arrays := long_arrays(cells, sample, keys):
        return list(arrays)
    if table := find_table(sample):
        return wide_arrays(cells, table, keys)
    raise InputError(_UNKNOWN if isinstance(cells, Text) else "it holds no rows of numbers")


def _list_sheets(path: Path, keys: Keys) -> Contents:
    """Each sheet is a variable."""
    contents, sheets = Contents(), open_sheets(path)
    for sheet in sheets:
        try:
            for array in _list_table(sheet, keys):
                name = "/".join(filter(None, (sheet.name, array.variable)))
                contents.arrays.append(replace(array, variable=name))
        except InputError as error:
            if keys.variable == sheet.name or len(sheets) == 1:
                raise InputError(f"sheet {sheet.name}: {error}") from None
            contents.other[sheet.name] = f"a sheet that is no table of gains: {error}"
            # Notes and settings have one number in a row, at most.
            contents.unread += [sheet.name] * (sum(count_numbers(r.cells) > 1 for r in sheet.sample()) > 1)
    return contents
