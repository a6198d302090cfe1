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
        threads: 1
        resources:
            **needs(200, 30),
        script:
            "../scripts/download_surrogate.py"


# One at a time, because sxs does not lock its cache.
workflow.register_resource("sxs_cache", 1)


rule download_simulation:
    output:
        f"{DOWNLOADS}/{{simulation}}.npz",
    log:
        log_of("download_simulation/{simulation}"),
    benchmark:
        benchmark_of("download_simulation/{simulation}")
    localrule: True
    threads: 1
    resources:
        **needs(2000, 30),
        sxs_cache=1,
    script:
        "../scripts/download_simulation.py"


# Any edit of this rule's script makes Snakemake redo every user's waveforms, and the training after them.
rule waveforms:
    input:
        unpack(waveform_inputs),
    output:
        spectra=f"{RESULTS}/waveforms/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("waveforms/{set}/{batch}"),
    benchmark:
        benchmark_of("waveforms/{set}/{batch}")
    threads: 1
    resources:
        **needs(*WAVEFORM_NEEDS),
    params:
        reference=settings.reference,
        set=uncompared(set_settings),  # its name stands for all of them
    script:
        "../scripts/waveforms.py"
