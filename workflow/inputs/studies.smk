# What each study reads.

STUDIES = f"{RESULTS}/studies"
COMPARED = {
    "bias_survey": (plan.survey(settings), [*MODELS, "extended"]),
    "broadening": (plan.sweep(settings), ["original", *plan.sweep_calibrations(settings)]),
    "total_mass": (plan.heavy(settings), [*MODELS, "multi_mass", "two_step"]),
    "pp_test": (plan.pp_test(settings), ["aware"]),
}


def study_recoveries(wildcards):
    injections, models = COMPARED[wildcards.study]
    return expand(RECOVERY, injection=injections, engine="fast", model=models)


def second_step(wildcards):
    estimate = checkpoints.estimate_mass.get(**wildcards).output.mass
    model = plan.tailored_name(json.loads(Path(estimate).read_text())["total_mass"], injection(wildcards))
    return RECOVERY.format(model=model, **wildcards)
