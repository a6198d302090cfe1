# Injection, and recovery with the original and the aware model.


include: "../inputs/inference.smk"


rule inject:
    input:
        unpack(injection_inputs),
    output:
        data=f"{RESULTS}/inference/{{injection}}/data.npz",
    log:
        log_of("inject/{injection}"),
    benchmark:
        benchmark_of("inject/{injection}")
    threads: 1
    resources:
        **needs(1000, 10),
    params:
        **with_files("settings", injection_settings),
    script:
        "../scripts/inject.py"


rule recover:
    input:
        data=rules.inject.output.data,
        calibration=model_calibration,
    output:
        result=RECOVERY,
    log:
        log_of("recover/{injection}/{engine}/{model}"),
    benchmark:
        benchmark_of("recover/{injection}/{engine}/{model}")
    wildcard_constraints:
        engine="fast",
    threads: recovery_threads
    resources:
        **needs(2500, recovery_minutes),
    params:
        inference=engine_settings,
        seed=settings.seed,
    script:
        "../scripts/recover.py"
