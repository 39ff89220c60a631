"""The kinds of data. No other part of the estimator knows what the points are.

Each kind is one file with a subclass of `DataKind`; `base.py` says how to add one. Every file in
this folder is imported here, so a new one needs no entry anywhere else.
"""

import importlib
import pkgutil
from typing import Any

from scld_jax.views.affinities import Affinities
from scld_jax.views.base import NAMED_KINDS, DataKind
from scld_jax.views.function import ByFunction
from scld_jax.views.images import Images
from scld_jax.views.points import Points
from scld_jax.views.tracks import Tracks

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def kind_for(options: Any) -> DataKind:
    """The kind of data that an estimator's parameters ask for, where X is one matrix."""
    if options.graph == "precomputed":
        return Affinities(options)
    if callable(options.view):
        return ByFunction(options)
    if options.view not in (names := ["auto", *NAMED_KINDS]):
        raise ValueError(f"view must be a function, or one of {names}; got {options.view!r}.")
    if options.view != "auto":
        return NAMED_KINDS[options.view](options)
    if options.image_shape is not None:
        return Images(options)
    return Tracks(options) if options.tracks else Points(options)
