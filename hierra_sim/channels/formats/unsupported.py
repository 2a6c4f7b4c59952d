"""Formats that are known and not read, each with the line that converts it."""

import re

from .signature import Signature

_PANDAS = "pandas.{}(FILE).to_csv('gains.csv', index=False)"
_OCTAVE = "Load it in Octave, and write it again with save -v7 gains.mat H"
_TORCH = "a PyTorch file. Convert it with numpy.save('gains.npy', torch.load(FILE).detach().cpu().numpy())"
_R = "an R data file. Convert it in R with R.matlab::writeMat('gains.mat', H = H)"
_SPREADSHEET = "Save it as .xlsx, as with soffice --convert-to xlsx FILE"

# A pattern for the first bytes, and what to say. The first match counts.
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


def why_unsupported(file: Signature) -> str | None:
    if file.path.is_dir():
        return "a folder, and no Zarr store. Name a file in it"
    if not file.head:
        return "empty"
    found = [text for pattern, text in _BY_HEAD.items() if re.match(pattern, file.head)]
    found += [
        text for pattern, text in _BY_MEMBER.items() if any(re.fullmatch(pattern, m) for m in file.members)
    ]
    return found[0] if found else None
