# The run's numbers, set beside the paper's.

from phenomcal.paper.manuscript.latex import require_latex


include: "../inputs/report.smk"


DRAWN = [
    *(["training_trace"] if MAIN_IS_SAMPLED else []),
    "coefficient_corner",
    "mismatch_map",
    "mismatch_distributions",
    "injection_corner",
]
REPORT_CODE = package_files("phenomcal") / "report"
MANUSCRIPT_CODE = package_files("phenomcal") / "paper" / "manuscript"
NOTATION = str(REPORT_CODE / "notation.py")
WORDING = [NOTATION, str(MANUSCRIPT_CODE / "tables.py")]
SUMMARY_CODE = ("summary", "measurements", "comparison", "recovery")
MANUSCRIPT = str(Path(str(workflow.current_basedir)).resolve().parents[1] / "paper" / "paper.tex")


rule summary:
    input:
        calibration=f"{MAIN}/calibration.json",
        diagnostics=f"{MAIN}/diagnostics.json",
        refinement=[] if MAIN_IS_LOADED else f"{MAIN}/refinement.csv",
        validation=f"{MAIN}/validation.csv",
        recoveries=expand(
            RECOVERY, injection=settings.injections, engine=settings.inference.engine, model=MODELS
        ),
    output:
        summary=f"{RESULTS}/summary.json",
    log:
        log_of("summary"),
    benchmark:
        benchmark_of("summary")
    threads: 1
    resources:
        **needs(1000, 5),
    params:
        **with_files("settings", SUMMARISED),
        code=contents(NOTATION, *(MANUSCRIPT_CODE / f"{name}.py" for name in SUMMARY_CODE)),
    script:
        "../scripts/summary.py"


rule report:
    input:
        summary=rules.summary.output.summary,
        figures=[f"{FIGURES}/{name}.png" for name in DRAWN],
    output:
        page=f"{RESULTS}/report.html",
    log:
        log_of("report"),
    benchmark:
        benchmark_of("report")
    threads: 1
    resources:
        **needs(500, 5),
    params:
        code=contents(
            *WORDING,
            *(str(REPORT_CODE / file) for file in ("page.py", "style.html.jinja")),
            str(MANUSCRIPT_CODE / "report.html.jinja"),
        ),
    script:
        "../scripts/report.py"


rule paper:
    input:
        summary=rules.summary.output.summary,
        figures=[f"{FIGURES}/{name}.pdf" for name in DRAWN],
        # A function, so that LaTeX is looked for only when the paper is asked for, and before any job.
        latex=lambda _: or_exit(require_latex) or [],
    output:
        pdf=f"{RESULTS}/paper.pdf",
    log:
        log_of("paper"),
    benchmark:
        benchmark_of("paper")
    localrule: True  # where LaTeX was found
    threads: 1
    resources:
        **needs(500, 5),
    params:
        code=contents(
            MANUSCRIPT, *WORDING, *(str(MANUSCRIPT_CODE / f"{name}.py") for name in ("macros", "further"))
        ),
        built=uncompared(built_further),
        further=lambda _: [content_digest(file) for files in built_further(_).values() for file in files],
        source=uncompared(MANUSCRIPT),
    script:
        "../scripts/paper.py"
