"""Pictures of what a fit chose among: its graphs, and its numbers of clusters."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from scld_jax.ensemble.graphs import BLEND, name_of
from scld_jax.estimator import SCLD
from scld_jax.plot.style import OKABE_ITO, axes_for

_LOOKS = {  # a colour of Okabe and Ito's, and a marker
    "neighbors": ("#009E73", "^"),
    "centred": ("#E69F00", "v"),
    "local": ("#56B4E9", "P"),
    "dense": ("#0072B2", "o"),
    "sharp": ("#D55E00", "s"),
    "paper": ("#CC79A7", "D"),
    "windows": ("#000000", "X"),
    "epipolar": ("#E69F00", "X"),
    "own": ("#555555", "*"),
    BLEND: ("#D55E00", "h"),
}


def selection(model: SCLD, ax: Any = None) -> Any:
    """Each candidate's score against ρ, with the winner ringed.

    If the blend won, each graph that voted in it is marked with its share of the vote.

    Args:
        model: An estimator that was fitted with `rho="auto"`.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    check_is_fitted(model)
    if "score" not in model.scores_:
        raise ValueError("This fit had a fixed rho, so it made no selection; use rho='auto'.")
    ax = axes_for(model, ax)
    kinds, rhos, scores = (model.scores_[name] for name in ("graph", "rho", "score"))
    reaches = model.scores_.get("reach", np.zeros(len(kinds), int))
    for name, placed in dict.fromkeys(zip(kinds, reaches > 0, strict=True)):
        (colour, marker), rows = _LOOKS[name], (kinds == name) & ((reaches > 0) == placed)
        look = (
            {"fillstyle": "none", "ls": "", "label": f"{name}, with positions"}
            if placed
            else {"label": name}
        )
        ax.plot(rhos[rows], scores[rows], color=colour, marker=marker, **look)
    chosen = (kinds == name_of(model.graph_)) & (rhos == model.rho_) & (reaches == model.reach_)
    ax.plot(model.rho_, scores[chosen][0], "ko", markersize=13, fillstyle="none", label="chosen")
    votes = model.scores_.get("vote", np.zeros(len(kinds))) * (model.graph_ == BLEND)
    for row in np.flatnonzero(votes >= 0.005):
        offset = {"xytext": (0, -13), "textcoords": "offset points", "ha": "center"}
        ax.annotate(f"{votes[row]:.0%}", (rhos[row], scores[row]), fontsize="small", **offset)
    ax.margins(0.12)
    ax.set(title="Selection", xscale="log", xlabel="ρ", ylabel="score")
    ax.tick_params(axis="x", which="minor", labelbottom=np.ptp(np.log10(rhos)) < 0.5, labelsize=6)
    ax.legend(fontsize="small")
    return ax


def counts(model: SCLD, ax: Any = None) -> Any:
    """The evidence for each number of clusters. A flat top means a toss-up.

    Args:
        model: An estimator that was fitted with `n_clusters="auto"`.
        ax: Matplotlib axes; the default is a new figure.

    Returns:
        The axes.
    """
    check_is_fitted(model)
    if not model.counts_:
        raise ValueError("This fit weighed no counts; use n_clusters='auto', with enough points.")
    ax, table = axes_for(model, ax), model.counts_
    ax.plot(table["n_clusters"], table["score"], "o-", color=OKABE_ITO[0], markersize=4)
    for chosen, colour, label in (
        ([model.n_clusters_], "k", "chosen"),
        (model.runners_up_, "0.6", "runners-up"),
    ):
        places = np.array(chosen, int)
        ax.plot(
            places,
            table["score"][places - 1],
            "o",
            color=colour,
            markersize=12,
            fillstyle="none",
            label=label,
        )
    if model.max_clusters < len(table["score"]):
        ax.axvline(model.max_clusters + 0.5, color="0.4", ls=":", label="max_clusters")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(title="Number of clusters", xlabel="clusters", ylabel="evidence")
    ax.legend(fontsize="small")
    return ax
