"""Telling a file's format from its first bytes and its name, and unpacking it."""

import bz2
import contextlib
import gzip
import importlib
import logging
import lzma
import re
import shlex
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from scld_jax.files.atomic import scratch_folder
from scld_jax.files.points import ambiguity_error
from scld_jax.files.text import BYTES_PER_BYTE, marked_encoding
from scld_jax.support import memory

_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"MATLAB \d\.\d MAT-file": "mat",
    rb"\x89HDF": "hdf5",
    rb"PAR1[\0-\x1f](?s:.*)\0": "parquet",
    rb"%%MatrixMarket": "mtx",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"ENVI\s*\n(?s:.*)=": "envi",
    rb"(?i)(\s*%[^\n]*\n)*\s*@relation\s": "arff",
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
    rb"PK\x03\x04": "zip",
}
_SUFFIXES = {
    "npy": ".npy",
    "npz": ".npz",
    "mat": ".mat",
    "hdf5": ".h5 .hdf5 .loom",
    "h5ad": ".h5ad",
    "excel": ".xlsx .xlsm",
    "parquet": ".parquet",
    "arff": ".arff",
    "libsvm": ".libsvm .svm .svmlight",
}
# Formats that are refused, as {description: (suffixes, pattern of the first bytes)}.
_REFUSED = {
    "a Python pickle, which could run code": (".pkl .pickle .joblib .pt .pth", rb"\x80[\x02-\x05]"),
    "an old Excel workbook": ("", rb"\xd0\xcf\x11\xe0"),
    "an office document": (".ods .odt .docx .xlsb .numbers", rb"{\\rtf"),
    "an R data file": (".rds .rda .rdata", rb"RD[ABX]\d\n|X\n\0\0"),
    "a statistics package's file": (".sav .dta .sas7bdat .xpt", rb"\$FL[23]|<stata_dta>"),
    "an Arrow or Feather file": (".feather .arrow", rb"ARROW1"),
    "a database": (".sqlite .db", rb"SQLite format"),
    "a NetCDF, HDF4 or FITS file": (".nc .fits", rb"CDF[\x01\x02\x05]|\x0e\x03\x13\x01|SIMPLE  ="),
    "JSON": (".json .jsonl .ndjson .geojson", rb'\s*(\{\s*"|\[\s*[\[{])'),
    "XML or a web page": (".xml .html .htm", rb"(?i)\s*<(\?xml|!doctype|html)"),
    "Orange's table with three rows of header; drop the second and third": (
        "",
        rb".*\n.*\b(c|continuous)\t.*\n[\t ]*((class|meta|ignore|weight)[\t ]*)+\r?\n",
    ),
    "a PDF": (".pdf", rb"%PDF"),
    "an archive; unpack it first": (
        ".tar .tgz .7z .rar .zst",
        rb"(?s).{257}ustar[\0 ][0 ]|7z\xbc|Rar!|\x28\xb5/\xfd",
    ),
    "one picture; name a folder of them": ("", rb"\x89PNG|\xff\xd8\xff|GIF8[79]a"),
    "sound or video": (".wav .mp3 .mp4 .avi .mov", rb"RIFF....(WAVE|AVI )"),
    "a Git LFS pointer; fetch the file itself": ("", rb"version https://git-lfs"),
}
_STREAMS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKED = (*_STREAMS, "zip")
_LIBSVM_LINE = rb"[-+.\de]+( +qid:\d+)?( +\d+:[-+.\de]+)*( *#.*)?"


def format_of(path: Path) -> str:
    """Return the name of the file's format, or raise an error if that format is refused."""
    with path.open("rb") as file:
        head = file.read(2**16)
    if marked := marked_encoding(head):
        head = head.decode(marked, "ignore").encode()
    suffix = path.suffix.lower()
    for name, (suffixes, signature) in _REFUSED.items():
        netcdf4 = suffix == ".nc" and head.startswith(b"\x89HDF")
        if (suffix in suffixes.split() or re.match(signature, head)) and not netcdf4:
            raise ValueError(
                f"{path.name} is not read: it is {name}. Save the points as CSV, .npy or .mat."
            )
    by_name = next((name for name, ends in _SUFFIXES.items() if suffix in ends.split()), None)
    by_bytes = next((name for start, name in _SIGNATURES.items() if re.match(start, head)), None)
    if (by_name, by_bytes) in (("npz", "zip"), ("excel", "zip"), ("h5ad", "hdf5")):
        return str(by_name)
    if found := by_bytes or by_name:
        return found
    if envi_header(path) and re.search(rb"[\0-\x08]", head):
        return "envi"
    return "libsvm" if _is_libsvm(head) else "text"


def envi_header(path: Path) -> Path | None:
    places = (path.with_suffix(".hdr"), path.with_name(path.name + ".hdr"))
    return next((place for place in places if place.is_file()), None)


def _is_libsvm(head: bytes) -> bool:
    lines = [line.strip().lower().replace(b"\t", b" ") for line in head.splitlines()]
    lines = [line for line in lines if line and not line.startswith(b"#")]
    lines = lines[:-1] or [line.rpartition(b" ")[0] for line in lines]  # the last may be cut short
    paired = any(line.count(b":") > 1 for line in lines)
    return paired and all(re.fullmatch(_LIBSVM_LINE, line) for line in lines[:20])


@contextlib.contextmanager
def unpacked(path: Path, kind: str, member: str | None) -> Iterator[Path]:
    """Yield a temporary copy of the file inside an archive, after checking its unpacked size."""
    with contextlib.ExitStack() as stack:
        with readable(path, f"{kind} file"):
            if kind == "zip":
                archive = stack.enter_context(zipfile.ZipFile(path))
        if kind == "zip":
            info = _member(archive, member)
            memory.require_to_read(path, BYTES_PER_BYTE * info.file_size)
        with readable(path, f"{kind} file"):
            if kind == "zip":
                name, source = Path(info.filename).name, stack.enter_context(archive.open(info))
            else:
                name, source = path.stem, stack.enter_context(_STREAMS[kind](path))
                size = 0
                while chunk := source.read(2**24):
                    memory.require_to_read(path, BYTES_PER_BYTE * (size := size + len(chunk)))
                source.seek(0)
            folder = stack.enter_context(scratch_folder())
            inner = folder / (name.strip(".") or "data")
            with inner.open("wb") as file:
                shutil.copyfileobj(source, file)
        yield inner


def _member(archive: zipfile.ZipFile, name: str | None) -> zipfile.ZipInfo:
    """Return the archive's file called `name`, or else its only visible file."""
    files = [
        i
        for i in archive.infolist()
        if not i.is_dir() and not re.search(r"(^|/)(\.|__)", i.filename)
    ]
    if len(chosen := [i for i in files if i.filename == name] or files) == 1:
        return chosen[0]
    if not files or len(files) > 20:
        raise ValueError(f"The archive holds {len(files)} files; unpack it first.")
    options = (
        (f"{info.file_size:,} bytes", f"--variable {shlex.quote(info.filename)}") for info in files
    )
    raise ambiguity_error("The archive holds several files.", *options)


@contextlib.contextmanager
def readable(path: Path, what: str) -> Iterator[None]:
    """Turn any error from a library's parser into a ValueError that names the file.

    MemoryError and ImportError pass through. `what` names the format.
    """
    # Hide the library's warnings, and tifffile's log, which is printed if it has no handler.
    log, quiet = logging.getLogger("tifffile"), logging.NullHandler()
    log.addHandler(quiet)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} is not a readable {what} ({error}). If it is whole, it has a form that "
            "is not supported; save its points as CSV or .npy."
        ) from error
    finally:
        log.removeHandler(quiet)


def import_optional(module: str, extra: str) -> Any:
    """Import an optional module, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This format needs {package}. Install it with: pip install {package} "
            f'(or, in a clone: pip install ".[{extra}]")'
        ) from error
