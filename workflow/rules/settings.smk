# The validated configuration, and the names that all stages share.

import os
import re
import shlex
import sys
from functools import cache
from pathlib import Path

from phenomcal import preflight
from phenomcal.environments.records import has_records, keep_records_with_results
from phenomcal.environments.slurm import keep_slurm_conf
from phenomcal.errors import InputError, show_warnings_plainly
from phenomcal.files.caches import use_writable_cache
from phenomcal.settings.loading import load_settings
from phenomcal.settings.schema import MODELS
from phenomcal.settings.section import nearest
from phenomcal.paper import preflight as paper_preflight
from phenomcal.paper.studies import plan


def or_exit(function, *arguments):
    """Snakemake would bury a configuration mistake in a traceback."""
    typed, sys.argv = sys.argv, sys.argv[:1]  # importing bilby parses the command line, and fails on -c2
    try:
        return function(*arguments)
    except InputError as error:
        sys.exit(str(error))
    finally:
        sys.argv = typed


show_warnings_plainly()

# Not `configfile:`, whose reader lets a repeated key through and knows only UTF-8.
given = workflow.config_settings
settings = or_exit(load_settings, ["config/config.yaml", *given.configfiles], given.config)
or_exit(paper_preflight.check, settings)
named = plan.with_studies(settings)  # adds the calibrations and injections that are built on request

if workflow.is_main_process:
    keep_records_with_results()
use_writable_cache()
keep_slurm_conf(Path(workflow.basedir, "workflow", "bin"))

# Snakemake hands the interpreter's path to the shell unquoted, so one with a space is found through PATH.
if shlex.quote(sys.executable) != sys.executable:
    programs, sys.executable = os.path.split(sys.executable)
    os.environ.update(PATH=os.pathsep.join([programs, *os.get_exec_path()]))

RESULTS = f"results/{settings.reference}"
CALIBRATION = f"{RESULTS}/calibration/{{calibration}}"
RECOVERY = f"{RESULTS}/inference/{{injection}}/{{engine}}/{{model}}/result.hdf5"


wildcard_constraints:
    calibration="[^/]+",
    injection="[^/]+",
    engine="[^/]+",
    event="[^/]+",
    model="(?!two_step/)[^/]+",


@cache
def recipe_named(name):
    known = plan.with_tailored(named, name)
    if name not in known.calibration_names:
        sys.exit(f"There is no calibration '{name}'. {nearest(name, known.calibration_names)}")
    or_exit(paper_preflight.check_calibration, known, name)
    return known.recipe(name)


# Once Snakemake plans jobs, it has printed a screenful. A misspelt target can be told before that.
for typed in sys.argv[1:] if workflow.is_main_process else ():
    if asked := re.match(f"{RESULTS}/calibration/([^/]+)/", typed):
        recipe_named(asked[1])


def recipe(wildcards):
    check_records()
    return recipe_named(wildcards.calibration)


def setting(path):
    """A rule's parameter: one key or section of its calibration's settings, so that no other reruns it."""

    def read(wildcards):
        value = recipe(wildcards).model_dump(mode="json")
        for key in path.split("."):
            value = value[key]
        return value

    return read


def log_of(job, folder=RESULTS):
    return f"{folder}/logs/{job}.log"


def benchmark_of(job, folder=RESULTS):
    return f"{folder}/benchmarks/{job}.tsv"
