"""A confidence for the points that were in no graph, and so have only the classifier's margin."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class ConfidenceScale(NamedTuple):
    """Gives a margin the confidence that has the same rank, so that both have one scale."""

    margins: Float[np.ndarray, "m"]  # evenly spaced quantiles of the fitted points' margins
    confidence: Float[np.ndarray, "m"]  # of the points that were in the search, in rising order

    @classmethod
    def fit(
        cls, margins: Float[np.ndarray, "n"], confidence: Float[np.ndarray, "m"]
    ) -> "ConfidenceScale":
        shares = np.linspace(0, 1, len(confidence))
        return cls(np.quantile(np.nan_to_num(margins), shares), np.sort(confidence))

    def __call__(self, margins: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n"]:
        return np.interp(np.nan_to_num(margins), self.margins, self.confidence)
