# The calibration of all modes: the (2,2) mode's, plus the errors of the higher modes and of precession.


include: "../inputs/all_modes.smk"


localrules:
    mode_figures,


rule all_modes:
    input:
        f"{MODES}/summary.csv",
        f"{MODES}/real_and_claimed.pdf",


rule views:
    input:
        unpack(view_inputs),
    output:
        views=f"{MODES}/views/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("views/{set}/{batch}", WHOLE),
    benchmark:
        benchmark_of("views/{set}/{batch}", WHOLE)
    threads: 1
    resources:
        **needs(6000, 30),
    params:
        set=uncompared(set_settings),
    script:
        "../scripts/views.py"


use rule fit_whole_signal as fit_modes with:
    input:
        dominant=[] if settings.whole_signal.modes.dominant else f"{WHOLE}/{ALL_MODES.base.name}.json",
        training=views_of("training"),
        simulations=views_of("simulations"),
    output:
        **{ALL_MODES.name: f"{WHOLE}/{ALL_MODES.name}.json"},
    log:
        log_of("fit_modes", WHOLE),
    benchmark:
        benchmark_of("fit_modes", WHOLE)
    resources:
        **needs(3000, 30),
    params:
        **with_files(
            "settings",
            settings.whole_signal.modes.model_dump(mode="json", include={"dominant", "box", "total_masses"}),
            dominant=content_digest,
        ),
        stage="all_modes",
        teachers=MODE_TEACHERS,
        from_catalogue=bool(settings.whole_signal.modes.training_file),


use rule validate_whole_signal as validate_modes with:
    input:
        calibrations=rules.fit_modes.output,
        held_out=views_of("held_out"),
        simulations=views_of("simulations"),
    output:
        **{name: f"{MODES}/{name}.csv" for name in ("views", "binaries", "summary")},
    log:
        log_of("validate_modes", WHOLE),
    benchmark:
        benchmark_of("validate_modes", WHOLE)
    resources:
        **needs(2000, 60),


rule mode_thresholds:
    input:
        calibration=rules.fit_modes.output[0],
    output:
        table=f"{MODES}/thresholds.csv",
    log:
        log_of("mode_thresholds", WHOLE),
    benchmark:
        benchmark_of("mode_thresholds", WHOLE)
    threads: 1
    resources:
        **needs(1500, 20),
    script:
        "../scripts/mode_thresholds.py"


rule mode_figures:
    input:
        binaries=rules.validate_modes.output.binaries,
        thresholds=rules.mode_thresholds.output.table,
    output:
        errors=[f"{MODES}/real_and_claimed.{kind}" for kind in ("pdf", "png")],
        thresholds=[f"{MODES}/threshold_map.{kind}" for kind in ("pdf", "png")],
    log:
        log_of("mode_figures", WHOLE),
    benchmark:
        benchmark_of("mode_figures", WHOLE)
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PLOTS / "modes.py")),
        teachers=MODE_TEACHERS,
    script:
        "../scripts/mode_figures.py"
