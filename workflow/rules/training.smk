# The training set, flowMC and the Gaussian fit.


include: "../inputs/training.smk"


rule training_set:
    input:
        initial=spectra("initial"),
        midpoints=spectra("midpoints"),
    output:
        binaries=f"{CALIBRATION}/training_set.csv",
        spectra=f"{CALIBRATION}/training_set.npz",
        history=f"{CALIBRATION}/refinement.csv",
    log:
        log_of("training_set/{calibration}"),
    benchmark:
        benchmark_of("training_set/{calibration}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(1000, 10),
    params:
        training_set=setting("training_set"),
        basis=setting("training.basis"),
        total_masses=setting("training.total_masses"),
        minimum_frequency=setting("waveforms.minimum_frequency"),
    script:
        "../scripts/training_set.py"


# A shell command and not `script:`, so that it can run in another environment than Snakemake's.
rule train:
    input:
        spectra=f"{CALIBRATION}/training_set.npz",
        environment=training_environment,
    output:
        chains=f"{CALIBRATION}/chains.npz",
    log:
        log_of("train/{calibration}"),
    benchmark:
        benchmark_of("train/{calibration}")
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(training_megabytes, training_minutes),
        gpu=gpus,
    params:
        python=training_python,
        script=f"{workflow.basedir}/workflow/scripts/train.py",
        settings=sampler_settings,
    shell:
        "{params.python:q} {params.script:q} {input.spectra:q} {output.chains:q} {log:q} {params.settings:q}"


rule fit_gaussian:
    input:
        unpack(fit_inputs),
    output:
        calibration=f"{CALIBRATION}/calibration.json",
        diagnostics=f"{CALIBRATION}/diagnostics.json",
    log:
        log_of("fit_gaussian/{calibration}"),
    benchmark:
        benchmark_of("fit_gaussian/{calibration}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(fit_megabytes, fit_minutes),
    params:
        reference=settings.reference,
        settings=likelihood_settings,
    script:
        "../scripts/fit_gaussian.py"
