"""The distance prior that a release's samples really have.

GWTC-2.1 and GWTC-3 were sampled with a prior that goes as distance squared. In their `cosmo` files, the
samples were then reweighted to one that is uniform in the source frame, but the stored prior was kept.
"""

import numpy as np
from bilby.core.prior import PowerLaw, Prior
from bilby.gw.prior import UniformSourceFrame

from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.likelihood.over_distance import summed_over_distance

DECISIVE = 5.0
"""The ln odds above which the samples alone show the reweighting, as in a file that was renamed."""
MOST_ROWS = 50_000
NOTE = (
    "The file stores a prior that goes as distance squared, but its samples were reweighted to one that is "
    "uniform in the source frame. That one is used."
)


def _log_odds(run: FinishedRun, one: Prior, other: Prior) -> float:
    """Return ln of the odds that the distances were drawn under `one` prior and not the `other`.

    Given the rest of a sample, its SNRs fix the likelihood of every distance.
    """
    rows = run.result.posterior.drop_duplicates("luminosity_distance")[:MOST_ROWS]  # a copy is no evidence
    optimal, matched = (
        rows.reindex(columns=[f"{name}_{kind}_snr" for name in run.detectors]).to_numpy().real
        for kind in ("optimal", "matched_filter")
    )
    match, norm = (optimal * matched).sum(axis=1), (optimal**2).sum(axis=1)
    distances = rows["luminosity_distance"].to_numpy()

    def log_probability(prior: Prior) -> np.ndarray:
        return prior.ln_prob(distances) - summed_over_distance(match, norm, distances[:, None], prior, False)

    return float((log_probability(one) - log_probability(other)).sum()) if np.isfinite(match).all() else 0.0


def reweighted_prior(run: FinishedRun) -> Prior | None:
    """Return the prior to which the distances were reweighted, or None if they have the stored prior."""
    stored = run.result.priors.get("luminosity_distance")
    if (
        not (run.is_release and isinstance(stored, PowerLaw) and stored.alpha == 2)
        or run.cosmological is False
    ):
        return None
    uniform = UniformSourceFrame(stored.minimum, stored.maximum, "Planck15_LAL", "luminosity_distance")
    return uniform if run.cosmological or _log_odds(run, uniform, stored) > DECISIVE else None
