"""Setting the outliers aside, so that the rest of a fit never sees them."""

import numpy as np

from scld_jax.ensemble.count import count_clusters
from scld_jax.ensemble.outliers import find_background, find_suspects, limit_for_share
from scld_jax.estimator.factors import factor_views, weigh_views
from scld_jax.estimator.plan import Plan
from scld_jax.estimator.sample import Sample
from scld_jax.estimator.screen import ByDensity, Screen, Seen
from scld_jax.estimator.training import unfitted_classifier
from scld_jax.support.jobs import Jobs


def screen_sample(sample: Sample, plan: Plan, jobs: Jobs) -> tuple[Screen | None, Sample]:
    """The screen, if outliers were asked for; and the sample without them."""
    if not plan.rejects:
        return None, sample
    share = plan.outlier_share
    _require_enough(round((1 - (share or 0)) * len(sample.landmarks)), plan)
    measure = plan.kind.outliers(sample.batch) or _fit_by_density(sample, plan, jobs)

    scores, has_value = Screen(measure).scores(sample.rows, jobs), sample.rows.has_value
    is_free = has_value & (plan.known.clusters < 0)  # a point with a known label is no outlier
    ranked = np.where(is_free, scores, scores.min())
    limit = 1.0 if share is None else float(limit_for_share(ranked, has_value, share))
    is_kept = has_value & ~(is_free & (scores > limit))

    landmarks, training = (rows[is_kept[rows]] for rows in (sample.landmarks, sample.training_rows))
    _require_enough(len(landmarks), plan)
    batch = sample.batch.take(is_kept[sample.landmarks])
    sample = sample._replace(landmarks=landmarks, batch=batch, training_rows=training)
    return Screen(measure, limit), sample._replace(is_kept=is_kept, outlier_scores=scores)


def _require_enough(count: int, plan: Plan) -> None:
    if count < 2 * (plan.n_clusters or 1):
        raise ValueError(
            f"Only {count} points would be left to cluster, and each cluster needs two. Use more "
            "points or fewer clusters. Or leave out outliers, or give it a smaller share."
        )


def _fit_by_density(sample: Sample, plan: Plan, jobs: Jobs) -> ByDensity:
    share, k = plan.outlier_share, plan.n_clusters or plan.method.typical_count
    # Whatever graph the user has chosen, this step needs points of unit length.
    factors = factor_views(sample._replace(tree=None), plan._replace(graph="auto"), jobs)
    k = max(min(k, int(factors.spectra.real.sum()) // 3), 1)
    factors = weigh_views(factors, k, plan, jobs)
    spectra, is_suspect = factors.spectra, find_suspects(factors.spectra, k)
    rest = spectra.without(is_suspect)
    if not plan.n_clusters:
        k = count_clusters(rest, int(rest.real.sum()), 1, plan.max_clusters, lambda _: rest).value
    classes = find_background(spectra, is_suspect, k, share, jobs)

    unfitted = unfitted_classifier(factors, k, jobs)[0]
    seen = Seen.of(unfitted, sample.batch, sample.rows.unseen(sample.batch, sample.landmarks))
    labels = np.asarray(classes.labels)[factors.members.rows]
    return ByDensity.fit(unfitted, seen, classes._replace(labels=labels), k, jobs)
