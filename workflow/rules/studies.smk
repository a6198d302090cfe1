# Beyond the paper. The earlier rules do the work, on the calibrations and injections of phenomcal.paper.studies.plan.


include: "../inputs/studies.smk"


rule studies:
    input:
        expand(f"{RESULTS}/studies/{{study}}.csv", study=STUDIES),


for study, results in (STUDIES | PP_TEST).items():

    rule:
        name:
            study
        input:
            results=results,
        output:
            table=f"{RESULTS}/studies/{study}.csv",
            rows=f"{RESULTS}/studies/{study}_rows.csv",
            figure=[f"{RESULTS}/studies/{study}.{suffix}" for suffix in ("pdf", "png")],
        log:
            log_of(study),
        benchmark:
            benchmark_of(study)
        localrule: True
        threads: 1
        resources:
            **needs(1000, 5),
        params:
            code=contents(*STYLE, str(PAPER_PLOTS / "studies.py")),
            reference=settings.reference,
        script:
            "../scripts/study.py"


# Two-step inference: the aware model's best fit gives the mass, and a calibration is trained there.
checkpoint estimate_mass:
    input:
        result=RECOVERY.replace("{model}", "aware"),
    output:
        mass=f"{RESULTS}/inference/{{injection}}/{{engine}}/two_step/total_mass.txt",
    log:
        log_of("estimate_mass/{injection}/{engine}"),
    benchmark:
        benchmark_of("estimate_mass/{injection}/{engine}")
    localrule: True
    threads: 1
    resources:
        **needs(500, 5),
    script:
        "../scripts/estimate_mass.py"


rule two_step:
    input:
        second_step,
    output:
        RECOVERY.replace("{model}", "two_step"),
    log:
        log_of("two_step/{injection}/{engine}"),
    benchmark:
        benchmark_of("two_step/{injection}/{engine}")
    localrule: True
    threads: 1
    resources:
        **needs(100, 5),
    shell:
        "(cp {input:q} {output:q}.partial && mv {output:q}.partial {output:q}) 2> {log:q}"
