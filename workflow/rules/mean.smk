# The learned mean of IMRPhenomXPHM: two networks, the error bar of what they leave, and the tests of both.


include: "../inputs/mean.smk"


localrules:
    mean_figure,


rule mean:
    input:
        f"{MEAN}/summary.csv",
        f"{MEAN}/mismatches.pdf",


rule download_precessing_surrogate:
    output:
        update(FETCHED_FILE),
    log:
        log_of("download_surrogate", MEAN),
    benchmark:
        benchmark_of("download_surrogate", MEAN)
    retries: 0  # the download makes its own attempts
    localrule: True
    threads: 1
    resources:
        **needs(200, 30),
    script:
        "../scripts/download_precessing_surrogate.py"


rule teach_mean:
    input:
        unpack(source_inputs),
    output:
        signals=f"{MEAN}/signals/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("signals/{set}/{batch}", MEAN),
    benchmark:
        benchmark_of("signals/{set}/{batch}", MEAN)
    threads: 1
    resources:
        **needs(6000, 20),
    params:
        set=uncompared(set_settings),
    script:
        "../scripts/teach_mean.py"


rule mean_examples:
    input:
        spectra=rules.teach_mean.output.signals,
        error_bar=error_bar_file,
        earlier=earlier_network,
    output:
        examples=temp(f"{MEAN}/examples/{{network,first|final}}/{{set}}/{{batch,[0-9]+}}.npz"),
    log:
        log_of("examples/{network}/{set}/{batch}", MEAN),
    benchmark:
        benchmark_of("examples/{network}/{set}/{batch}", MEAN)
    threads: 1
    resources:
        **needs(1500, 5),
    params:
        **with_files("settings", {"error_bar": LEARNING.error_bar}, error_bar=content_digest),
    script:
        "../scripts/mean_examples.py"


# A shell command and not `script:`, so that it can run in another environment than Snakemake's.
rule fit_network:
    input:
        examples=examples_of,
        environment=built("gpu") if MEAN_DEVICE == "gpu" else [],
    output:
        network=f"{MEAN}/{{network,first|final}}.json",
    log:
        log_of("fit_{network}", MEAN),
    benchmark:
        benchmark_of("fit_{network}", MEAN)
    priority: 1
    threads: 1
    resources:
        **needs(
            lambda wildcards: 3000 + network_binaries(wildcards) // 3,
            lambda wildcards: 10 + network_binaries(wildcards) * LEARNING.epochs // 40_000,
        ),
        gpu=int(MEAN_DEVICE == "gpu"),
    params:
        python=uncompared(".venv-gpu/bin/python" if MEAN_DEVICE == "gpu" else sys.executable),
        script=uncompared(f"{workflow.basedir}/workflow/scripts/fit_network.py"),
        device=uncompared(MEAN_DEVICE),
        epochs=LEARNING.epochs,
    shell:
        "{params.python:q} {params.script:q} {output.network:q} {log:q} {params.device} {params.epochs} "
        "{input.examples:q}"


# The same, so that a profile can give it a GPU partition and model.
use rule fit_network as fit_network_on_gpu with:
    output:
        network=f"{MEAN}/{{network,{mean_on_gpu_rule()}}}.json",


ruleorder: fit_network_on_gpu > fit_network


rule fit_mean:
    input:
        networks=[f"{MEAN}/{name}.json" for name in NETWORKS],
        error_bar=error_bar_file,
        remainder=sources_of("remainder", "signals"),
        simulations=views_of("simulations"),
    output:
        calibration=f"{MEAN}/{ALL_MODES.name}.json",
    log:
        log_of("fit", MEAN),
    benchmark:
        benchmark_of("fit", MEAN)
    threads: 1
    resources:
        **needs(2000, 30),
    params:
        **with_files("settings", {"error_bar": LEARNING.error_bar}, error_bar=content_digest),
        teachers=MEAN_TEACHERS,
    script:
        "../scripts/fit_mean.py"


use rule validate_whole_signal as validate_mean with:
    input:
        calibrations=rules.fit_mean.output,
        held_out=sources_of("held_out", "signals"),
        simulations=views_of("simulations"),
    output:
        **{name: f"{MEAN}/{name}.csv" for name in ("views", "binaries", "summary")},
    log:
        log_of("validate", MEAN),
    benchmark:
        benchmark_of("validate", MEAN)
    resources:
        **needs(2000, 60),


rule rival_mismatches:
    input:
        views=sources_of("held_out", "signals", slice(1)),
        data_file=lambda wildcards: teachers_file(wildcards.model),
    output:
        table=f"{MEAN}/rivals/{{model}}.csv",
    log:
        log_of("rivals/{model}", MEAN),
    benchmark:
        benchmark_of("rivals/{model}", MEAN)
    threads: 1
    resources:
        **needs(2000, 30),
    script:
        "../scripts/rival_mismatches.py"


rule mean_figure:
    input:
        binaries=rules.validate_mean.output.binaries,
        rivals=[f"{MEAN}/rivals/{model}.csv" for model in RIVALS],
    output:
        multiext(f"{MEAN}/mismatches", ".pdf", ".png"),
    log:
        log_of("figure", MEAN),
    benchmark:
        benchmark_of("figure", MEAN)
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PLOTS / "mean.py")),
        teachers=MEAN_TEACHERS,
    script:
        "../scripts/mean_figure.py"
