"""A user's own method: a function f(key, X, k), from Python or from a file."""

import contextlib
import functools
import hashlib
import importlib.machinery
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from scld_jax.comparison.competitor import GRID_SIZE, Competitor, Labeller, Outcome, Setting
from scld_jax.comparison.padding import Task
from scld_jax.comparison.worker import described


def from_function(name: str, function: Callable[..., Any]) -> Competitor:
    try:
        code = cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(
            f"{name} cannot be sent to the process that runs it ({error}). Put it in a file, and "
            'name it as "FILE.py:FUNCTION".'
        ) from error
    code += name.encode()
    with contextlib.suppress(TypeError, OSError):  # an imported function is pickled by name alone
        code += Path(inspect.getfile(inspect.unwrap(function))).read_bytes()
    return _competitor(name, function, function, code)


def from_file(path: Path, name: str) -> Competitor:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist; check the name.")
    path = path.resolve()
    try:
        with _imports_undone(path):
            module = _imported(path)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path.name} cannot be imported: {described(error)}") from error
    if not callable(function := getattr(module, name, None)):
        own = [n for n, f in vars(module).items() if getattr(f, "__module__", 0) == module.__name__]
        raise ValueError(
            f"{path.name} has no function {name!r}; it has {', '.join(own) or 'none'}."
        )
    return _competitor(name, function, _InFile(path, name), path.read_bytes() + name.encode())


class _InFile:
    """Unpickles as a file's function, so that the file may hold things that cannot be pickled."""

    def __init__(self, path: Path, name: str) -> None:
        self._place = path, name

    def __reduce__(self) -> tuple[Any, ...]:
        return _function_in, self._place


@functools.cache
def _function_in(path: Path, name: str) -> Callable[..., Any]:
    return getattr(_imported(path), name)


def _imported(path: Path) -> Any:
    """Run a file as a module that can import the files beside it, as a script can."""
    name = f"_scld_method_{path.stem}"
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__, sys.modules[name] = str(path), module
    sys.path.insert(0, str(path.parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@contextlib.contextmanager
def _imports_undone(path: Path) -> Iterator[None]:
    before = sys.path.copy()
    try:
        yield
    finally:
        sys.path[:] = before
        sys.modules.pop(f"_scld_method_{path.stem}", None)


def _competitor(name: str, function: Callable[..., Any], sent: Any, code: bytes) -> Competitor:
    signature = inspect.signature(function)
    takes_mask, grid = "mask" in signature.parameters, _grid(name, function)
    for setting in ({}, *grid[:1]):
        try:
            signature.bind("key", "X", "k", **setting, **({"mask": None} if takes_mask else {}))
        except TypeError as error:
            raise ValueError(
                f"{name}{signature} must be callable as {name}(key, X, k"
                f"{''.join(f', {option}=…' for option in setting)}): {error}."
            ) from None
    prepare = functools.partial(_prepare, sent, takes_mask)
    work = 1 if takes_mask else None
    return Competitor(prepare, {}, grid, work, code=hashlib.sha256(code).hexdigest(), is_own=True)


def _grid(name: str, function: Any) -> list[Setting]:
    """Return the settings in the function's attribute `grid`, if it has one."""
    if (grid := getattr(function, "grid", None)) is None:
        return []
    columns = grid.values() if isinstance(grid, Mapping) else ()
    if not columns or any(not hasattr(c, "__len__") or len(c) != GRID_SIZE for c in columns):
        raise ValueError(
            f"{name}.grid needs {GRID_SIZE} values for each keyword, as every method has, such as "
            '{"lam": [0.01, 0.1, 1, 10, 100]}.'
        )
    lists = [column.tolist() if hasattr(column, "tolist") else column for column in columns]
    return [dict(zip(grid, values, strict=True)) for values in zip(*lists, strict=True)]


def _prepare(function: Any, takes_mask: bool, task: Task, /, **setting: Any) -> Labeller:
    options = setting | ({"mask": task.mask} if takes_mask else {})

    def label(key: Any) -> Outcome:
        # The function gets a copy, which it may change.
        found = function(key, np.array(task.X), task.n_clusters, **options)
        if hasattr(found, "labels"):
            return Outcome(**{n: getattr(found, n) for n in Outcome._fields if hasattr(found, n)})
        is_pair = isinstance(found, tuple) and len(found) == 2
        return Outcome(*found) if is_pair else Outcome(found)

    return label
