"""dynesty through bilby, on one core."""

from pathlib import Path

import bilby
import dynesty
import numpy as np

from phenomcal.inference.engines.nested import StoredLikelihood, as_run, checkpoint_folder
from phenomcal.inference.problem import Problem, Run
from phenomcal.settings.engines import Inference


def run(problem: Problem, settings: Inference, seed: int, folder: Path) -> Run:
    chosen, versions = settings.dynesty, (bilby.__version__, dynesty.__version__)
    own = checkpoint_folder(problem, f"{settings.likelihood} {chosen.digest} {seed} {versions}", folder)
    if (own / "run_resume.pickle").exists():
        print(f"Resuming from {own}.")
    bilby.core.utils.random.seed(seed)
    result = bilby.run_sampler(
        StoredLikelihood(own, settings.likelihood, problem.nodes),
        bilby.core.prior.PriorDict(dict(problem.priors)),
        sampler="dynesty",
        outdir=str(own),
        label="run",
        use_ratio=False,
        save=False,
        rstate=np.random.default_rng(seed),
        sample="acceptance-walk",
        nlive=chosen.nlive,
        naccept=chosen.naccept,
        maxmcmc=chosen.maxmcmc,
        dlogz=chosen.dlogz,
        check_point_delta_t=chosen.checkpoint_seconds,
        n_check_point=2000,  # evaluations between looks at the clock
        check_point_plot=False,
        print_method="interval-10",
    )
    return as_run(
        problem, result.nested_samples, result.log_evidence, result.num_likelihood_evaluations, seed
    )
