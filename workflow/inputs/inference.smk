# The inputs and parameters of the inference rules.

import zlib


def injection(wildcards):
    check_records()
    if wildcards.injection not in named.injections:
        advice = nearest(wildcards.injection, settings.injections)
        sys.exit(f"There is no injection '{wildcards.injection}'. {advice}")
    return named.injection(wildcards.injection)


def injection_inputs(wildcards):
    chosen = injection(wildcards)
    drawn = chosen.source == "calibration"
    return {
        "calibration": f"{RESULTS}/calibration/{chosen.calibration}/calibration.json" if drawn else [],
        "data_file": data_file(chosen.source),
    }


def injection_settings(wildcards):
    chosen = injection(wildcards)
    return {
        "injection": chosen.model_dump(mode="json", exclude={"calibration"}),
        "noise_curves": {name: curve.model_dump() for name, curve in settings.curves(chosen).items()},
        "seed": zlib.crc32(wildcards.injection.encode(), settings.seed),  # each has noise of its own
    }


def model_calibration(wildcards):
    if wildcards.model == "original":
        return []
    name = injection(wildcards).calibration if wildcards.model == "aware" else wildcards.model
    return f"{RESULTS}/calibration/{name}/calibration.json"


def engine_settings(wildcards):
    """Those of this engine alone, so that another's do not rerun it."""
    used = (
        {"fast"}
        if wildcards.engine == "fast"
        else {"likelihood", "dynesty", wildcards.engine.replace("-", "_")}
    )
    chosen = settings.inference
    if wildcards.injection not in settings.injections:
        chosen = chosen.model_copy(update={"fast": settings.studies.fast})
    return chosen.model_dump(mode="json", include=used) | {"engine": wildcards.engine}


def has_all_modes(wildcards):
    """The studies' rules that copy `recover` have signals of their own, which are aligned."""
    return hasattr(wildcards, "injection") and injection(wildcards).all_modes


def recovery_threads(wildcards):
    return 4 if has_all_modes(wildcards) else 1


def recovery_minutes(wildcards):
    return 120 if has_all_modes(wildcards) else 20
