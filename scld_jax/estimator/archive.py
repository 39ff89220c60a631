"""The model's file: a zip archive of JSON and .npy arrays, which runs no code when it is opened.

It holds the estimator's state as `storage.py` defines it. docs/workflow.md states the format.
"""

import dataclasses
import datetime
import json
import math
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.sparse

from scld_jax import __version__, penalties
from scld_jax.files.atomic import replacing
from scld_jax.method import Method
from scld_jax.support import memory
from scld_jax.views.base import STORED_MEASURES, STORED_VIEWS

FORMAT, VERSION = "scld-jax model", 1
_INDEX = "model.json"
_TAKE_FUNCTIONS = ("graph", "kernel", "penalty", "view")  # the estimator's parameters that do
_NOT_STORED = ("_metadata_request",)  # scikit-learn's routing, which belongs to a pipeline
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to `path`, whole or not at all."""
    model._model()  # it raises an error if there was no fit
    writer, state = _Writer(model), {}
    for name, value in model.__getstate__().items():
        try:
            if name not in _NOT_STORED:
                state[name] = writer.encoded(value, name)
        except TypeError as error:
            raise TypeError(f"The model's {name} cannot be saved: {error}") from None
    index = {"format": FORMAT, "version": VERSION, "written_by": __version__, "state": state}
    with replacing(Path(path)) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        # A bare ZipInfo has a fixed date, so one model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, allow_nan=False))
        for name, array in writer.arrays.values():
            with archive.open(name, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def load(path: str | os.PathLike[str], **functions: Callable[..., Any]) -> Any:
    """Read a model that `SCLD.save` or `scld cluster --save` wrote. This runs no code from it.

    Args:
        path: The model's file.
        functions: The file holds no function of your own. If the model was fitted with one as its
            `graph`, `kernel`, `penalty` or `view`, pass the same function under that name.

    Returns:
        The fitted `SCLD`.
    """
    from scld_jax.estimator import SCLD  # which imports this module

    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file; check the model's name.")
    with _opened(path) as archive:
        memory.require(
            sum(member.file_size for member in archive.infolist()),
            f"Loading {path.name}",
            "Use a machine with more.",
        )
        index, reader = _index_of(archive, path), _Reader(archive, functions)
        try:
            model = SCLD.__new__(SCLD)
            model.__setstate__({name: reader.decoded(v) for name, v in index["state"].items()})
            _require_known_parts(model)
            model._model(), model.get_params()
        except _UnknownPart as error:
            raise ValueError(
                f"{path.name} was written by scld-jax {index.get('written_by')}, and uses {error}, "
                f"which this installation ({__version__}) lacks. Install the one that wrote it."
            ) from None
        except Exception as error:  # a damaged file can fail in any step
            raise _damaged(path, error) from error
    _check_functions(path, reader.wanted, functions)
    return model


class _UnknownPart(Exception):
    """The file names a view, a penalty or the like that is not defined here."""


def _damaged(path: Path, error: Exception) -> ValueError:
    return ValueError(f"{path.name} is cut short or damaged ({error}). Copy or save it again.")


def _foreign(path: Path, is_pickle: bool = False) -> ValueError:
    pickled = " It is a pickle, which could run code; if you trust it, unpickle it and call save."
    return ValueError(
        f"{path.name} is not a model's file, as model.save and scld cluster --save write them."
        f"{pickled * is_pickle}"
    )


def _opened(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        with path.open("rb") as file:
            head = file.read(64)
        # The archive's first member is the index, whose name starts at byte 30.
        if b"PK\3\4".startswith(head[:4]) and _INDEX.encode().startswith(head[30:40]):
            raise _damaged(path, error) from error
        raise _foreign(path, head.startswith(b"\x80")) from error


def _index_of(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    """The contents of model.json, after checking the format's name and version."""
    if _INDEX not in archive.namelist():
        raise _foreign(path)
    try:
        index = json.loads(archive.read(_INDEX))
    except Exception as error:
        raise _damaged(path, error) from error
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise _foreign(path)
    if index.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path.name} has version {index.get('version')} of the format, from scld-jax "
            f"{index.get('written_by')}, and this one reads up to version {VERSION}. Upgrade "
            "scld-jax."
        )
    return index


def _require_known_parts(model: Any) -> None:
    if unknown := [name for name, *_ in model._views if name not in STORED_VIEWS]:
        raise _UnknownPart(f"the view {unknown[0]!r}")
    if model._screen and model._screen[0] not in ("density", *STORED_MEASURES):
        raise _UnknownPart(f"the test for outliers {model._screen[0]!r}")


def _check_functions(path: Path, wanted: dict[str, str], given: dict[str, Any]) -> None:
    if lacking := [name for name in wanted if not callable(given.get(name))]:
        own = " and ".join(f"{name} ({wanted[name]})" for name in lacking)
        keywords = ", ".join(f"{name}=…" for name in wanted)
        raise ValueError(
            f"{path.name} was fitted with your own {own}, and a model's file holds no code. Load "
            f"it in Python, with the same function: scld_jax.load(path, {keywords})."
        )
    if extra := sorted(given.keys() - wanted.keys()):
        raise ValueError(f"{path.name} needs no function for {extra[0]}; leave it out.")


def _built_in_penalty(value: Any) -> list[Any] | None:
    """The name of a penalty from `scld_jax.penalties`, and the arguments of one of a family."""
    for name in penalties.__all__:
        if value is getattr(penalties, name):
            return [name, None]
    if type(value).__module__ != penalties.__name__:
        return None
    return [getattr(value, "family", type(value).__name__), _fields(value)]


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


class _Writer:
    """Turns values into JSON. What JSON lacks becomes an object with one key, which is its type."""

    def __init__(self, model: Any) -> None:
        self.functions = {name: getattr(model, name) for name in _TAKE_FUNCTIONS}
        self.arrays: dict[int, tuple[str, np.ndarray]] = {}  # by id, so that each is stored once

    def encoded(self, value: Any, parameter: str | None = None) -> Any:
        if isinstance(value, np.generic):  # first, since some of these are also floats or strings
            return {"scalar": self._array(np.asarray(value))}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encoded(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encoded(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.encoded(list(pair)) for pair in value.items()]}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"objects": self.encoded([list(value.shape), list(value.flat)])}
        if isinstance(value, np.ndarray | jax.Array):
            return {"array": self._array(np.asarray(value))}
        if scipy.sparse.issparse(value):
            rows = value.tocsr()
            return {"csr": self.encoded([rows.data, rows.indices, rows.indptr, rows.shape])}
        if isinstance(value, datetime.date):  # the name of a DataFrame's column
            kind = "datetime" if isinstance(value, datetime.datetime) else "date"
            return {kind: value.isoformat()}
        if isinstance(value, Method):
            return {"method": self.encoded(_fields(value))}
        if isinstance(value, np.random.RandomState):
            return {"random_state": self.encoded(value.get_state(legacy=False))}
        if penalty := _built_in_penalty(value):
            return {"penalty": self.encoded(penalty)}
        if callable(value):
            return {"function": self._function(value, parameter)}
        raise TypeError(f"the file has no form for a {type(value).__name__}. Use text or numbers.")

    def _array(self, array: np.ndarray) -> str:
        # The order of the axes in memory is kept, because it decides how products are rounded.
        is_whole = array.flags.c_contiguous or array.flags.f_contiguous
        array = array if is_whole else array.copy(order="K")
        return self.arrays.setdefault(id(array), (f"arrays/{len(self.arrays)}.npy", array))[0]

    def _function(self, function: Any, parameter: str | None) -> list[str]:
        """The parameter that the function was given as, and its name as a reminder."""
        names = [name for name, given in self.functions.items() if given is function]
        if not names:
            raise TypeError("it holds a function that is no longer a parameter. Fit it again.")
        title = getattr(function, "__qualname__", type(function).__name__)
        return [parameter if parameter in names else names[0], title]


class _Reader:
    """The inverse of `_Writer`. It builds only the types that are named here."""

    def __init__(self, archive: zipfile.ZipFile, functions: dict[str, Any]) -> None:
        self.archive, self.functions = archive, functions
        self.wanted: dict[str, str] = {}  # the parameters that were functions, with their names
        self.arrays: dict[str, np.ndarray] = {}

    def decoded(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decoded(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        builders: dict[str, Callable[[Any], Any]] = {
            "scalar": lambda name: self._array(name)[()],
            "float": float,
            "tuple": tuple,
            "dict": dict,
            "objects": lambda parts: np.fromiter(parts[1], object).reshape(parts[0]),
            "array": self._array,
            "csr": _sparse,
            "datetime": datetime.datetime.fromisoformat,
            "date": datetime.date.fromisoformat,
            "method": _method,
            "random_state": _random_state,
            "penalty": _penalty,
            "function": self._function,
        }
        if kind not in builders:
            raise _UnknownPart(f"the type {kind!r}")
        return builders[kind](self.decoded(content))

    def _array(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            with self.archive.open(name) as file:
                self.arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # reaching the end also tests the member's checksum
                    raise ValueError(f"{name} is longer than its header says")
        return self.arrays[name]

    def _function(self, parts: list[str]) -> Any:
        parameter, title = parts
        self.wanted[parameter] = title
        return self.functions.get(parameter)


def _sparse(parts: list[Any]) -> scipy.sparse.csr_array:
    matrix = scipy.sparse.csr_array(tuple(parts[:3]), parts[3])
    matrix.check_format()  # SciPy trusts the indices, and would crash on bad ones
    return matrix


def _method(fields: dict[str, Any]) -> Method:
    """A field that a later release has retired is left out."""
    return Method(**{name: fields[name] for name in _fields(Method()) if name in fields})


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    generators = {name: getattr(np.random, name) for name in _BIT_GENERATORS}
    found = np.random.RandomState(generators[state["bit_generator"]]())
    found.set_state(state)
    return found


def _penalty(parts: list[Any]) -> Any:
    name, fields = parts
    if name not in penalties.__all__:
        raise _UnknownPart(f"the penalty {name!r}")
    return getattr(penalties, name) if fields is None else getattr(penalties, name)(**fields)
