# Tests of general relativity. A job recovers one signal with one model, at every order and SNR.


include: "../inputs/gr_test.smk"


localrules:
    gr_test,
    gr_table,
    gr_simulations_table,
    gr_test_checks,


rule gr_test:
    input:
        f"{GR}.csv",
        f"{GR}_simulations.csv" if settings.gr_test.simulations else [],


rule gr_test_simulations:
    input:
        f"{GR}_simulations.csv",


rule gr_recover:
    input:
        calibration=lambda wildcards: gr_calibration(wildcards.model),
    output:
        table=f"{GR}/obeying/{GR_MASS}/{GR_MODEL}.csv",
    log:
        log_of("gr_test/obeying/{mass}/{model}"),
    benchmark:
        benchmark_of("gr_test/obeying/{mass}/{model}")
    threads: 1
    resources:
        **needs(3500, 30),
    params:
        **gr_keys("snr"),
        seed=settings.seed,
    script:
        "../scripts/gr_recover.py"


use rule gr_recover as gr_recover_violations with:
    input:
        calibration=lambda wildcards: gr_calibration(wildcards.model),
        widths=f"{GR}/obeying/{{mass}}/aware.csv",
    output:
        table=f"{GR}/violating/{GR_MASS}/{GR_MODEL}.csv",
    log:
        log_of("gr_test/violating/{mass}/{model}"),
    benchmark:
        benchmark_of("gr_test/violating/{mass}/{model}")
    params:
        **gr_keys("snr", "violation"),
        seed=settings.seed,


rule gr_recover_simulation:
    input:
        downloads=gr_downloads,
    output:
        table=f"{GR}/simulations/{{simulation,[0-9a-f]+}}/{GR_MODEL}.csv",
    log:
        log_of("gr_test/simulations/{simulation}/{model}"),
    benchmark:
        benchmark_of("gr_test/simulations/{simulation}/{model}")
    threads: 1
    resources:
        **needs(4000, 45),
    params:
        **gr_keys("simulation_mass", "simulation_snr", "simulation_calibration"),
        row=uncompared(lambda wildcards: (gr_settings().simulations, gr_simulation(wildcards)[0])),
        from_mf=settings.whole_signal.simulations_from_mf,
        seed=settings.seed,
    script:
        "../scripts/gr_recover_simulation.py"


rule gr_table:
    input:
        calibration=lambda _: gr_calibration("aware"),
        parts=lambda wildcards: gr_parts("obeying")(wildcards) + gr_parts("violating")(wildcards),
    output:
        table=f"{GR}.csv",
        summary=f"{GR}_summary.csv",
        figure=multiext(GR, ".pdf", ".png"),
    log:
        log_of("gr_test/table"),
    benchmark:
        benchmark_of("gr_test/table")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "gr_test.py")),
    script:
        "../scripts/gr_table.py"


use rule gr_table as gr_simulations_table with:
    input:
        parts=gr_simulation_parts,
    output:
        table=f"{GR}_simulations.csv",
        summary=f"{GR}_simulations_summary.csv",
        figure=multiext(f"{GR}_simulations", ".pdf", ".png"),
    log:
        log_of("gr_test/simulations_table"),
    benchmark:
        benchmark_of("gr_test/simulations_table")
    params:
        code=contents(*STYLE, str(PAPER_PLOTS / "gr_test.py")),
        calibration=uncompared(settings.gr_test.simulation_calibration),


use rule inject as gr_inject with:
    input:
        calibration=[],
        data_file=[],
    output:
        data=GR_CHECK.replace("result.hdf5", "data.npz"),
    log:
        log_of("gr_test/inject/{check}"),
    benchmark:
        benchmark_of("gr_test/inject/{check}")
    localrule: True
    params:
        **with_files("settings", gr_check_injection),


use rule recover as gr_check with:
    input:
        data=rules.gr_inject.output.data,
        calibration=lambda wildcards: gr_calibration(GR_CHECKS[wildcards.check].model),
    output:
        result=GR_CHECK,
    log:
        log_of("gr_test/check/{check}"),
    benchmark:
        benchmark_of("gr_test/check/{check}")
    resources:
        **needs(3500, lambda wildcards: 180 if "dynesty" in wildcards.check else 20),
    params:
        inference=gr_check_sampler,
        seed=settings.seed,


rule gr_test_checks:
    input:
        parts=gr_parts("obeying"),
        results=expand(GR_CHECK, check=GR_CHECKS),
    output:
        table=f"{GR}_checks.csv",
    log:
        log_of("gr_test/checks"),
    benchmark:
        benchmark_of("gr_test/checks")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        checks=[tuple(each) for each in GR_CHECKS.values()],
    script:
        "../scripts/gr_checks.py"
