"""The number of clusters, where the user has not given it."""

from typing import NamedTuple

import numpy as np

from scld_jax.fitting import diagnosis
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra, weighted
from scld_jax.selection import count
from scld_jax.selection.source import sampled_rows
from scld_jax.support.arrays import unit_rows

_BEYOND = 1.4  # counts up to this many times `max_clusters` are scored, to see whether it binds


class Count(NamedTuple):
    value: int
    table: dict[str, np.ndarray] | None = None
    runners_up: tuple[int, ...] = ()
    doubt: str | None = None


def count_of(spectra: Spectra, settings: Settings, jobs: Jobs) -> Count:
    """At least the number of classes that the known labels name."""
    if settings.n_clusters:
        return Count(settings.n_clusters)
    distinct, n = int(spectra.source.real.sum()), len(spectra.members.rows)
    least, bound = max(len(settings.known.names), 1), settings.max_clusters
    if distinct <= min(bound, n // 2) or distinct < 6:
        # Too few directions for a graph; if they are much repeated, they are the clusters.
        if 2 * distinct > n or spectra.rank <= 1:
            return Count(least)
        return Count(max(min(distinct - _opposites(spectra), bound), least))
    most = min(max(int(_BEYOND * bound), 28), distinct // 3)
    most = min(most, len(sampled_rows(distinct, settings.method)) - 1)
    if most < least:
        return Count(least)
    typical = min(settings.method.typical_count, distinct // 3)
    table = count.evidence(weighted(spectra, typical, settings, jobs).source, most)
    ranked = least + np.argsort(-table["score"][least - 1 : bound].round(6), kind="stable")
    doubt = diagnosis.count_doubt(table, ranked, bound)
    return Count(int(ranked[0]), table, tuple(ranked[1:3].tolist()), doubt)


def _opposites(spectra: Spectra) -> int:
    """Two opposite directions are one line."""
    rows = unit_rows(np.hstack([spectrum.vectors for spectrum in spectra.data.spectra]))
    return int(np.sum(rows @ rows.T < 1e-9 - 1)) // 2
