"""Check the shapes in the numerics' annotations, for every new kind of call that a test makes.

jaxtyping's import hook would check each turn of the estimator's NumPy loops, at ten times the cost.
"""

import functools
import inspect
import sys

import jax
from beartype import beartype
from jaxtyping import jaxtyped

import scld_jax.plot  # noqa: F401  (loads every module that calls the numerics)

_CHECKED = {
    "graph": "affinity eigen kmeans layout merging ncut",
    "ensemble": "vote",
    "solver": "exact logdet spectrum",
    "support": "arrays labels",
}


def _checked(function):
    strict, seen = jaxtyped(typechecker=beartype)(function), set()

    @functools.wraps(function)
    def wrapper(*arguments, **options):
        leaves = jax.tree.leaves((arguments, options))
        kind = tuple((type(x), getattr(x, "shape", 0), getattr(x, "dtype", 0)) for x in leaves)
        run = function if kind in seen else strict
        seen.add(kind)
        return run(*arguments, **options)

    return wrapper


def _install():
    names = [f"scld_jax.{part}.{name}" for part, some in _CHECKED.items() for name in some.split()]
    wrappers = {}
    for module in [module for name, module in sys.modules.items() if name.startswith("scld_jax")]:
        for name, value in vars(module).items():
            # Public functions check their arguments themselves, with clearer errors.
            if (
                inspect.isfunction(value)
                and value.__module__ in names
                and name not in scld_jax.__all__
            ):
                if id(value) not in wrappers:
                    wrappers[id(value)] = value, _checked(value)
                setattr(module, name, wrappers[id(value)][1])


_install()
