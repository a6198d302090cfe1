# Is the page's answer right? A surrogate's signals are analysed with the original, the aware model and itself.

CHECK = "results/answer_check"


rule answer_check:
    input:
        pages=expand(f"{CHECK}/{{number}}/report.html", number=range(settings.answer_check.signals)),
    output:
        signals=f"{CHECK}/signals.csv",
        summary=f"{CHECK}/summary.csv",
    log:
        log_of("answer_check", CHECK),
    benchmark:
        benchmark_of("answer_check", CHECK)
    localrule: True
    threads: 1
    resources:
        **needs(500, 5),
    script:
        "../scripts/answer_check.py"


rule check_signal:
    input:
        data_file=ancient(FETCHED_FILE),
    output:
        [f"{CHECK}/{{number,[0-9]+}}/{name}" for name in ("shifts.csv", "models.csv", "report.html")],
    log:
        log_of("signal/{number}", CHECK),
    benchmark:
        benchmark_of("signal/{number}", CHECK)
    threads: 1
    resources:
        **needs(4000, 60),
    params:
        settings=settings.answer_check.model_dump(mode="json", exclude={"signals"}),
    script:
        "../scripts/check_signal.py"
