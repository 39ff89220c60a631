"""Synthetic problems, and loaders for the public benchmarks (which are not included)."""

from scld_jax.datasets.adelaide import load_adelaide
from scld_jax.datasets.hopkins import Sequence, load_hopkins, load_sequence
from scld_jax.datasets.images import Images, load_coil20, load_orl, load_usps
from scld_jax.datasets.kt3dmoseg import load_kt3dmoseg
from scld_jax.datasets.synthetic import make_subspaces
from scld_jax.datasets.yale import Faces, load_yale

__all__ = [
    "Faces",
    "Images",
    "Sequence",
    "load_adelaide",
    "load_coil20",
    "load_hopkins",
    "load_kt3dmoseg",
    "load_orl",
    "load_sequence",
    "load_usps",
    "load_yale",
    "make_subspaces",
]
