import numpy as np
import pytest
from helpers import union
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

import scld_jax as scld
from scld_jax import SCLD, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = (part[:500] for part in load_digits(return_X_y=True))


@pytest.mark.parametrize(
    "settings", [{}, {"graph": "sharp"}, {"path": "landmarks", "n_landmarks": 300}]
)
def test_the_embedding_keeps_the_digits_apart(settings):
    model = SCLD(10, random_state=0, **settings).fit(DIGITS)
    dots = scld.plot.embedding(model, Figure().subplots()).collections[0]
    shown, truth = np.asarray(dots.get_offsets()), DIGIT[model.landmarks_]
    assert (
        KNeighborsClassifier(3).fit(shown[::2], truth[::2]).score(shown[1::2], truth[1::2]) > 0.85
    )
    colours = np.unique(dots.get_facecolors(), axis=0, return_inverse=True)[1]
    assert clustering_error(model.labels_[model.landmarks_], colours) == 0


def test_plots_show_the_fit():
    X, truth = union(noise=0.01)
    model = SCLD(3, random_state=0).fit(np.random.default_rng(0).permutation(X))
    axes = Figure().subplots(3)
    shown = scld.plot.affinity(model, axes[0]).images[0].get_array()
    assert shown[truth[:, None] == truth].sum() > 0.9 * shown.sum()
    assert_allclose(scld.plot.eigenvalues(model, axes[1]).lines[0].get_ydata()[:3], 1, atol=0.1)
    assert scld.plot.selection(model, axes[2]).lines[-1].get_xdata() == [model.rho_]
    with pytest.raises(ValueError, match="fixed rho"):
        scld.plot.selection(SCLD(3, 5.0, random_state=0).fit(X))
