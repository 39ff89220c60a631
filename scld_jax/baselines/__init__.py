"""The paper's rivals and the field's later methods. All take points as rows and a row `mask`."""

from scld_jax.baselines.bdr import LearnedGraph, bdr
from scld_jax.baselines.dssc import dssc
from scld_jax.baselines.ensc import ensc
from scld_jax.baselines.k_subspaces import SubspaceFit, k_subspaces
from scld_jax.baselines.lrr import lrr
from scld_jax.baselines.lrsc import lrsc
from scld_jax.baselines.lsa import lsa
from scld_jax.baselines.lsr import lsr
from scld_jax.baselines.omp import ssc_omp
from scld_jax.baselines.penalties import nuclear, ridge
from scld_jax.baselines.rpca import Decomposition, rpca
from scld_jax.baselines.ssc import SparseCode, ssc_affine, ssc_affinity, ssc_robust, unit_affinity
from scld_jax.baselines.tsc import tsc
from scld_jax.graph.sparse import Neighbors, SparseColumns

__all__ = [
    "Decomposition",
    "LearnedGraph",
    "Neighbors",
    "SparseCode",
    "SparseColumns",
    "SubspaceFit",
    "bdr",
    "dssc",
    "ensc",
    "k_subspaces",
    "lrr",
    "lrsc",
    "lsa",
    "lsr",
    "nuclear",
    "ridge",
    "rpca",
    "ssc_affine",
    "ssc_affinity",
    "ssc_omp",
    "ssc_robust",
    "tsc",
    "unit_affinity",
]
