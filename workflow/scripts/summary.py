import json
from pathlib import Path

import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_json
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.manuscript.summary import summarise
from phenomcal.report.notation import TESTED_NAMES
from phenomcal.settings.schema import MODELS

with job(snakemake.log):
    files, settings = snakemake.input, snakemake.params.settings
    results = (Recovery.load(path, optional=TESTED_NAMES) for path in files.recoveries)
    summary = summarise(
        settings,
        Calibration.load(files.calibration),
        json.loads(Path(files.diagnostics).read_bytes()),
        pd.read_csv(files.refinement) if files.refinement else None,
        pd.read_csv(files.validation),
        {name: {model: next(results) for model in MODELS} for name in settings["injections"]},
    )
    write_json(snakemake.output.summary, summary)
