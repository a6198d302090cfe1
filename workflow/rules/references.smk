# Reference waveforms, in parallel batches.


include: "../inputs/references.smk"


if not settings.surrogate.file:

    rule download_surrogate:
        output:
            update(str(surrogate_path(settings.surrogate))),
        log:
            log_of("download_surrogate"),
        benchmark:
            benchmark_of("download_surrogate")
        retries: 0  # the download makes its own attempts
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **needs(200, 30),
        script:
            "../scripts/download_surrogate.py"


rule waveforms:
    input:
        unpack(waveform_inputs),
    output:
        spectra=f"{RESULTS}/waveforms/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("waveforms/{set}/{batch}"),
    benchmark:
        benchmark_of("waveforms/{set}/{batch}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs(*WAVEFORM_NEEDS),
    params:
        reference=settings.reference,
        set=lambda wildcards: WAVEFORM_SETS[wildcards.set].model_dump(mode="json"),
    script:
        "../scripts/waveforms.py"
