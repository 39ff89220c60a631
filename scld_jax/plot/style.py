"""What the pictures share: the clusters' colours, their names and their legend."""

from typing import Any

import matplotlib
import numpy as np
from jaxtyping import Float, Int
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from scld_jax.estimator import SCLD
from scld_jax.plot.fonts import legible
from scld_jax.support.names import named, numbered

OKABE_ITO = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#000000",
)
GREY = "#B0B0B0"  # for the label −1, and for no cluster
MOST_NAMED = 20  # clusters in one picture


def axes_for(model: SCLD, ax: Any) -> Any:
    check_is_fitted(model)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").subplots()
    return ax


def clusters_of(model: SCLD) -> Int[np.ndarray, "n"]:
    return numbered(model.labels_, model.names_)


def name_of_rest(model: SCLD) -> str:
    """What the points with the label −1 are called."""
    return "outliers" if model.outliers else "no label"


def names_of(model: SCLD) -> tuple[list[str], list[str]]:
    """Each cluster's name and a last one for the label −1, and the fonts that can draw them."""
    names, fonts = legible([str(n) for n in named(np.arange(model.n_clusters_), model.names_)])
    # A dollar sign would start a formula.
    return [*(name.replace("$", r"\$") for name in names), name_of_rest(model)], fonts


def colours_of(model: SCLD) -> Float[np.ndarray, "k+1 4"]:
    """One for each cluster, and a last, grey one for the label −1."""
    k, colours = model.n_clusters_, to_rgba_array(OKABE_ITO)
    if k > 20:
        colours = matplotlib.colormaps["turbo"](np.linspace(0, 1, k))
    elif k > len(colours):
        colours = matplotlib.colormaps["tab20"](np.r_[0:20:2, 1:20:2])  # the strong ones first
        colours[[7, 17]] = to_rgba_array(["#000000", "#393B79"])  # in place of its two greys
    return np.vstack([colours[:k], to_rgba_array(GREY)])


def add_legend(model: SCLD, ax: Any) -> None:
    """Name the clusters, unless there are too many, and the label −1 if any point has it."""
    shown = list(range(model.n_clusters_)) if model.n_clusters_ <= MOST_NAMED else []
    shown += [-1] * bool(np.any(clusters_of(model) < 0))
    if shown:
        (names, fonts), colours = names_of(model), colours_of(model)
        ax.legend(
            [Patch(color=colours[cluster]) for cluster in shown],
            [names[cluster] for cluster in shown],
            prop={"family": fonts, "size": "small"},
            ncols=1 + (len(shown) > 12),
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
