"""Telling a file's format from its first bytes, and what to do about one that is not read."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from smtl_models.core.errors import InputError

START_BYTES = 1024
FORMATS_READ = "CSV, TSV, ARFF, gzip of those, xlsx, Parquet, and the files of Stata, SPSS, SAS and R"
UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
PACKINGS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
READ = {
    "xlsx": rb"PK\x03\x04",
    "Parquet": rb"PAR1[\x00-\x08\x0a-\x15]",  # PAR1 is also a gene's name
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@",
    "SPSS portable": rb".{0,200}SPSS PORT FILE.*S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23]\r?\n(?:\d{6}\r?\n){2}",
}


def _in_python(load: str, build: str = "from_frame") -> str:
    return f"save the table as CSV or Parquet, or load it with {load} and use Tasks.{build}"


EXPORT = "save the table as CSV"
NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook or an encrypted one; save it as .xlsx or CSV",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_in_python('scipy.io.loadmat or h5py', 'from_arrays')}",
    rb"(?:.{512})?\x89HDF\r\n": f"an HDF5 file, as are .h5ad and NetCDF-4; {_in_python('pandas.read_hdf or h5py')}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file; {_in_python('xarray')}",
    rb"\x93NUMPY": f"a NumPy array (.npy); {_in_python('numpy.load', 'from_arrays')}",
    rb"ARROW1\x00|FEA1\x00": f"a Feather (Arrow IPC) file; {_in_python('pandas.read_feather')}",
    rb"\xff{4}..\x00\x00\x10\x00": f"an Arrow IPC stream; {_in_python('pyarrow.ipc.open_stream')}",
    rb"ORC[\x00-\x08\x0a-\x1f].*\x00": f"an ORC file; {_in_python('pandas.read_orc')}",
    rb"Obj\x01": f"an Avro file; {_in_python('polars.read_avro')}",
    rb"SQLite format 3\x00": f"an SQLite database; {_in_python('pandas.read_sql')}",
    rb".{8}DUCK.\x00": f"a DuckDB database; {_in_python('duckdb')}",
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE)": f"an Access database; {EXPORT}",
    rb"\x80[\x02-\x05][\x95c}\](]": f"a Python pickle, which can run code; {_in_python('pandas.read_pickle')}",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog of formats; give the data set, which ends in .sas7bdat",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file; restore it with PROC CIMPORT, and give the data set",
    rb"%%MatrixMarket": f"a Matrix Market file; {_in_python('scipy.io.mmread', 'from_arrays')}",
    rb"(?:[-+]?[\d.]+(?: \d+:[-+.\deE]+)+ ?\r?\n){2}": (
        f"in LIBSVM's format; {_in_python('sklearn.datasets.load_svmlight_file', 'from_arrays')}"
    ),
    rb'(?:\xef\xbb\xbf)?\s*(?:(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[\s*[-\d"])': (
        f"JSON; {_in_python('pandas.read_json')}"
    ),
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table)[\s>])": (
        f"an HTML page; if a download gave it, fetch the raw file. Otherwise {EXPORT}"
    ),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": f"XML; {_in_python('pandas.read_xml')}",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    rb"%PDF-": f"a PDF document; {EXPORT}",
    rb"\x89PNG|\xff\xd8\xff": f"an image; {EXPORT}",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb".{257}ustar[\x00 ]": "a tar archive; unpack it",
}
ZIP_MEMBERS = {
    r".*\.npy": f"a NumPy archive (.npz); {_in_python('numpy.load', 'from_arrays')}",
    r"content\.xml": "an OpenDocument file (.ods); save it as .xlsx or CSV",
    r"xl/workbook\.bin": "a binary workbook (.xlsb); save it as .xlsx or CSV",
    r"Index/Document\.iwa": "an Apple Numbers document; export it as .xlsx or CSV",
    r"word/document\.xml": f"a Word document; {EXPORT}",
}


def format_of(path: Path) -> str:
    """A key of READ, or "text". A format that is known but not read is an InputError that names it."""
    packing, start = _packing(path), b""
    with suppress(*UNPACKING_ERRORS), open_unpacked(path) as file:  # the reader reports any damage
        start = file.read(START_BYTES)
    kind = next((kind for kind, mark in READ.items() if re.match(mark, start, re.DOTALL)), "text")
    for mark, what in NOT_READ.items() if kind == "text" else ():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{path} is {what}.")
    if packing and kind not in ("R", "text"):
        raise InputError(f"{path} is a file in {kind} format, compressed with {packing}; unpack it.")
    if packing not in (None, "gzip") and kind == "text":
        raise InputError(f"{path} is compressed with {packing}; unpack it or use gzip.")
    if kind == "xlsx":
        _refuse_other_archives(path)
    return kind


def open_unpacked(path: Path) -> Any:
    """The file's bytes, through any compression."""
    packing = _packing(path)
    return PACKINGS[packing][1](path) if packing else path.open("rb")


def _packing(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    return next((name for name, (mark, _) in PACKINGS.items() if re.match(mark, start)), None)


def _refuse_other_archives(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except Exception:  # the workbook's reader reports any damage
        return
    for mark, what in ZIP_MEMBERS.items():
        if any(re.fullmatch(mark, member) for member in members):
            raise InputError(f"{path} is {what}.")
    if not any(member.startswith(("xl/", "[Content_Types]")) for member in members):
        raise InputError(f"{path} is a zip archive but not an xlsx workbook; unpack it.")
