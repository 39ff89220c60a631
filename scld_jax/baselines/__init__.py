"""The methods that the paper compares SCLD with. All take points as rows and a row `mask`."""

from scld_jax.baselines.lrr import lrr
from scld_jax.baselines.lrsc import lrsc
from scld_jax.baselines.lsa import lsa
from scld_jax.baselines.penalties import nuclear, ridge
from scld_jax.baselines.rpca import Decomposition, rpca
from scld_jax.baselines.ssc import SparseCode, ssc_affine, ssc_affinity, ssc_robust

__all__ = [
    "Decomposition",
    "SparseCode",
    "lrr",
    "lrsc",
    "lsa",
    "nuclear",
    "ridge",
    "rpca",
    "ssc_affine",
    "ssc_affinity",
    "ssc_robust",
]
