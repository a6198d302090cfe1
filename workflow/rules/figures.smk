# The paper's five figures, of calibration `main` and the first injection.

from importlib.resources import files as package_files

from phenomcal.settings.training import LARGEST_SAMPLED_SIGMA_MM

FIGURES = f"{RESULTS}/figures"
MAIN = CALIBRATION.format(calibration="main")
MAIN_IS_LOADED = bool(recipe_named("main").calibration_file)
MAIN_IS_SAMPLED = not MAIN_IS_LOADED and recipe_named("main").training.method == "flowMC"
SHOWN_INJECTION = next(iter(settings.injections))
SHOWN_CALIBRATION = settings.injections[SHOWN_INJECTION].calibration

# Each rule names its code, so that editing it redraws the figure.
PLOTS = package_files("phenomcal") / "report" / "plots"
PAPER_PLOTS = package_files("phenomcal") / "paper" / "figures"
STYLE = [str(PLOTS / file) for file in ("journal.mplstyle", "style.py", "labels.py")]
NO_TRACE = (
    "No chains to trace: flowMC does not run with a calibration_file or gauss-newton, "
    f"nor by default above sigma_mm {LARGEST_SAMPLED_SIGMA_MM:g}."
)


rule training_trace:
    input:
        calibration=f"{MAIN}/calibration.json",
        chains=lambda _: f"{MAIN}/chains.npz" if MAIN_IS_SAMPLED else sys.exit(NO_TRACE),
    output:
        multiext(f"{FIGURES}/training_trace", ".pdf", ".png"),
    log:
        log_of("training_trace"),
    benchmark:
        benchmark_of("training_trace")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "training_trace.py")),
        reference=settings.reference,
    script:
        "../scripts/training_trace.py"


rule coefficient_corner:
    input:
        calibration=f"{MAIN}/calibration.json",
        chains=f"{MAIN}/chains.npz" if MAIN_IS_SAMPLED else [],
    output:
        multiext(f"{FIGURES}/coefficient_corner", ".pdf", ".png"),
    log:
        log_of("coefficient_corner"),
    benchmark:
        benchmark_of("coefficient_corner")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "coefficient_corner.py"), str(PAPER_PLOTS / "regions.py")),
        reference=settings.reference,
        loaded=MAIN_IS_LOADED,
        seed=settings.seed,
    script:
        "../scripts/coefficient_corner.py"


rule mismatch_map:
    input:
        calibration=f"{MAIN}/calibration.json",
        validation=f"{MAIN}/validation.csv",
    output:
        multiext(f"{FIGURES}/mismatch_map", ".pdf", ".png"),
    log:
        log_of("mismatch_map"),
    benchmark:
        benchmark_of("mismatch_map")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "mismatch_map.py")),
        reference=settings.reference,
        loaded=MAIN_IS_LOADED,
    script:
        "../scripts/mismatch_map.py"


rule mismatch_distributions:
    input:
        calibration=f"{MAIN}/calibration.json",
        draws=f"{MAIN}/mismatch_draws.csv",
    output:
        multiext(f"{FIGURES}/mismatch_distributions", ".pdf", ".png"),
    log:
        log_of("mismatch_distributions"),
    benchmark:
        benchmark_of("mismatch_distributions")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "mismatch_distributions.py")),
        reference=settings.reference,
        loaded=MAIN_IS_LOADED,
    script:
        "../scripts/mismatch_distributions.py"


rule injection_corner:
    input:
        calibration=f"{RESULTS}/calibration/{SHOWN_CALIBRATION}/calibration.json",
        recoveries=expand(RECOVERY, injection=SHOWN_INJECTION, engine=settings.inference.engine, model=MODELS),
    output:
        multiext(f"{FIGURES}/injection_corner", ".pdf", ".png"),
    log:
        log_of("injection_corner"),
    benchmark:
        benchmark_of("injection_corner")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "injection_corner.py"), str(PLOTS / "posteriors.py")),
        reference=settings.reference,
        loaded=bool(recipe_named(SHOWN_CALIBRATION).calibration_file),
    script:
        "../scripts/injection_corner.py"
