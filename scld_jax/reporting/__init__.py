"""One HTML file that explains a fit, and needs no server, network or script.

`page.py` gathers what it says, and `page.html` lays that out.
"""

import os
from pathlib import Path
from typing import Any

from scld_jax.files.points import Points


def report(
    model: Any, X: Any, path: str | os.PathLike[str], *, positions: Any = None, visible: Any = None
) -> Path:
    """Write one HTML file that says what each cluster is, with pictures that suit the data.

    Args:
        model: A fitted estimator.
        X: The points that it was fitted to, in any form that `fit` takes, or as `Points`. The ids
            and the features' names come from `Points`, a DataFrame or an AnnData object.
        path: The file to write, whose name ends in .html.
        positions: As in `fit`. The default is those of `Points`, or a DataFrame's index of dates.
        visible: As in `fit`.

    Returns:
        The file's path.
    """
    # Matplotlib and scikit-learn take a second to import, so they load on first use.
    from scld_jax.reporting.page import Run, write_page

    points = X if isinstance(X, Points) else Points(X)
    write_page(Path(path), model, points, Run(), positions=positions, visible=visible)
    return Path(path)
