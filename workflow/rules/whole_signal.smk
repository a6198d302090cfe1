# The calibration of the whole signal: taught by a model, scaled by simulations, and tested on them.


include: "../inputs/whole_signal.smk"


localrules:
    whole_signal_figure,
    confirm_recoveries,


rule whole_signal:
    input:
        f"{WHOLE}/summary.json",
        f"{WHOLE}/whole_signal.pdf",
        f"{WHOLE}/recoveries.csv" if CONFIRMED else [],
        lambda _: rules.all_modes.input if MODE_TEACHERS else [],
        lambda _: rules.mean.input if MEAN_TEACHERS else [],


use rule waveforms as whole_waveforms with:
    input:
        unpack(whole_waveform_inputs),
    output:
        spectra=f"{WHOLE}/waveforms/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("waveforms/{set}/{batch}", WHOLE),
    benchmark:
        benchmark_of("waveforms/{set}/{batch}", WHOLE)
    resources:
        **needs(4000, 30),
    params:
        reference=settings.whole_signal.teacher,


rule fit_whole_signal:
    input:
        training=whole_spectra("training"),
        simulations=whole_spectra("simulations"),
    output:
        **{base: f"{WHOLE}/{base}.json" for base in BASE_NAMES},
    log:
        log_of("fit", WHOLE),
    benchmark:
        benchmark_of("fit", WHOLE)
    threads: 1
    resources:
        **needs(1500 + settings.whole_signal.binaries // 2, 10 + settings.whole_signal.binaries // 400),
    params:
        stage="whole_signal",
        teachers=[settings.whole_signal.teacher],
        settings={"box": settings.whole_signal.covered.model_dump()},
        from_catalogue=bool(settings.whole_signal.training_file),
    script:
        "../scripts/train_stage.py"


rule validate_whole_signal:
    input:
        calibrations=rules.fit_whole_signal.output,
        held_out=whole_spectra("held_out"),
        simulations=whole_spectra("simulations"),
    output:
        **{name: f"{WHOLE}/{name}.csv" for name in ("simulations", "coverage", "residuals", "teacher_fit")},
        summary=f"{WHOLE}/summary.json",
    log:
        log_of("validate", WHOLE),
    benchmark:
        benchmark_of("validate", WHOLE)
    threads: 1
    resources:
        **needs(1500, 20),
    script:
        "../scripts/validate_stage.py"


rule whole_signal_figure:
    input:
        tables=[f"{WHOLE}/{name}.csv" for name in ("simulations", "coverage", "residuals")],
    output:
        multiext(f"{WHOLE}/whole_signal", ".pdf", ".png"),
    log:
        log_of("figure", WHOLE),
    benchmark:
        benchmark_of("figure", WHOLE)
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PLOTS / "whole_signal.py")),
        teacher=settings.whole_signal.teacher,
    script:
        "../scripts/whole_signal_figure.py"


rule inject_simulation:
    input:
        calibration=rules.fit_whole_signal.output[ANCHOR.name],
        simulations=whole_spectra("simulations"),
    output:
        data=f"{CONFIRMATION}/data.npz",
        calibration=f"{CONFIRMATION}/left_out.json",
    log:
        log_of("inject/{rank}_snr{snr}", WHOLE),
    benchmark:
        benchmark_of("inject/{rank}_snr{snr}", WHOLE)
    localrule: True
    threads: 1
    resources:
        **needs(2000, 10),
    params:
        catalogue=uncompared(lambda _: whole_sets()["simulations"].file),
    script:
        "../scripts/inject_simulation.py"


use rule recover as recover_simulation with:
    input:
        data=rules.inject_simulation.output.data,
        calibration=branch(evaluate("{model} == 'aware'"), rules.inject_simulation.output.calibration, []),
    output:
        result=f"{CONFIRMATION}/{{model,original|aware}}/result.hdf5",
    log:
        log_of("recover/{rank}_snr{snr}/{model}", WHOLE),
    benchmark:
        benchmark_of("recover/{rank}_snr{snr}/{model}", WHOLE)
    resources:
        **needs(3500, 30),
    params:
        inference={"fast": settings.studies.fast.model_dump()},
        seed=settings.seed,


rule confirm_recoveries:
    input:
        **{model: confirmations(f"{model}/result.hdf5") for model in MODELS},
        simulations=whole_spectra("simulations"),
        calibrations=confirmations("left_out.json"),
    output:
        table=f"{WHOLE}/recoveries.csv",
    log:
        log_of("confirm", WHOLE),
    benchmark:
        benchmark_of("confirm", WHOLE)
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        ranks=[rank for rank, _ in CONFIRMED],
    script:
        "../scripts/confirm_recoveries.py"
