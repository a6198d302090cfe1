# What each study reads.


def recoveries(injections, *models):
    return expand(RECOVERY, injection=injections, engine="fast", model=models)


STUDIES = {
    "extended_basis": expand(f"{CALIBRATION}/validation.csv", calibration=["main", "extended"]),
    "bias_survey": recoveries(plan.survey(settings), *MODELS, "extended"),
    "broadening": recoveries(plan.sweep(settings), "original", *plan.sweep_calibrations(settings)),
    "total_mass": recoveries(plan.heavy(settings), *MODELS, "multi_mass", "two_step"),
    "components": expand(f"{CALIBRATION}/calibration.json", calibration=["main", "fixed_time", "extended"]),
}
PP_TEST = {"pp_test": recoveries(plan.pp_test(settings), "aware")}


def second_step(wildcards):
    estimate = float(Path(checkpoints.estimate_mass.get(**wildcards).output.mass).read_text())
    return RECOVERY.format(model=plan.tailored_name(estimate, injection(wildcards)), **wildcards)
