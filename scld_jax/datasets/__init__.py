"""Synthetic problems, and loaders for the public benchmarks (which are not included)."""

from scld_jax.datasets.hopkins import Sequence, load_hopkins, load_sequence
from scld_jax.datasets.synthetic import make_subspaces

__all__ = ["Sequence", "load_hopkins", "load_sequence", "make_subspaces"]
