"""Pictures of a fitted `SCLD`. Each function draws on `ax`, or on a new figure, and returns it.

Outliers, and other points that have no cluster, are grey.
"""

from scld_jax.plot.choices import counts, selection
from scld_jax.plot.graphs import affinity, eigenvalues, embedding
from scld_jax.plot.places import label_map, timeline, tracks

__all__ = [
    "affinity",
    "counts",
    "eigenvalues",
    "embedding",
    "label_map",
    "selection",
    "timeline",
    "tracks",
]
