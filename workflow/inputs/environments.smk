# Which environment a job runs in.

import phenomcal


def built(name):
    """An input. A rebuilt environment does not make finished results stale."""
    return ancient(f".venv-{name}/installed")


def training_environment(wildcards):
    return built("gpu") if gpus(wildcards) else []


def training_python(wildcards):
    return ".venv-gpu/bin/python" if gpus(wildcards) else sys.executable
