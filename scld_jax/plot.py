"""Pictures of a fitted `SCLD`. Each function draws on `ax`, or on a new figure, and returns it."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from scld_jax.eigen import Accuracy
from scld_jax.estimator import SCLD
from scld_jax.ncut import graph_eigenpairs

__all__ = ["affinity", "eigenvalues", "selection"]

_LOOKS = {  # Okabe and Ito's colours
    "paper": ("#CC79A7", "D"),
    "dense": ("#0072B2", "o"),
    "sharp": ("#D55E00", "s"),
    "neighbors": ("#009E73", "^"),
}


def _axes(model: SCLD, ax: Any) -> Any:
    check_is_fitted(model)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").subplots()
    return ax


def affinity(model: SCLD, ax: Any = None) -> Any:
    """The graph, with its points sorted by cluster. Good clusters are blocks on the diagonal."""
    ax = _axes(model, ax)
    order = np.argsort(model.labels_[model.landmarks_], kind="stable")
    matrix = model.affinity_matrix_[np.ix_(order, order)]
    # Most edges are faint beside the strongest few.
    top = np.quantile(matrix, 1 - 0.1 / model.n_clusters_) or matrix.max() or 1
    image = ax.imshow(matrix, cmap="cividis", vmin=0, vmax=top)
    ax.figure.colorbar(image, ax=ax, extend="max", shrink=0.8)
    noun = "point" if model.path_ == "exact" else "landmark"
    ax.set(title="Affinity", xlabel=f"{noun}, by cluster", ylabel=f"{noun}, by cluster")
    return ax


def eigenvalues(model: SCLD, ax: Any = None) -> Any:
    """The normalised graph's top eigenvalues. Well separated clusters each give one near 1."""
    ax = _axes(model, ax)
    count = min(model.n_clusters_ + 8, len(model.affinity_matrix_))
    values, _ = graph_eigenpairs(model.affinity_matrix_, Accuracy(count, 0.01), None, count)
    ax.plot(np.arange(len(values)) + 1, values, "o", color=_LOOKS["dense"][0], markersize=4)
    ax.axvline(model.n_clusters_ + 0.5, color="0.4", ls=":", label=f"{model.n_clusters_} clusters")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Eigenvalues", xlabel="rank", ylabel="eigenvalue")
    ax.legend(loc="lower left")
    return ax


def selection(model: SCLD, ax: Any = None) -> Any:
    """Each candidate's score against ρ, with the winner ringed."""
    check_is_fitted(model)
    if "score" not in model.scores_:
        raise ValueError("This fit had a fixed rho, so it made no selection; use rho='auto'.")
    ax = _axes(model, ax)
    kinds, rhos, scores = (model.scores_[name] for name in ("graph", "rho", "score"))
    for kind in dict.fromkeys(kinds):
        colour, marker = _LOOKS[kind]
        ax.plot(rhos[kinds == kind], scores[kinds == kind], color=colour, marker=marker, label=kind)
    chosen = scores[(kinds == model.graph_) & (rhos == model.rho_)][0]
    ax.plot(model.rho_, chosen, "ko", markersize=13, fillstyle="none", label="chosen")
    ax.set(title="Selection", xscale="log", xlabel="ρ", ylabel="score")
    ax.legend()
    return ax
