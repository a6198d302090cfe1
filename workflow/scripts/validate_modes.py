from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.training.mode_validation import by_binary, summarise, tested
from phenomcal.waveform.view import load_views

with job(snakemake.log):
    files, output = snakemake.input, snakemake.output
    views = tested(
        Calibration.load(files.calibration), load_views(files.simulations), load_views(files.held_out)
    )
    write_table(output.views, views)
    write_table(output.binaries, binaries := by_binary(views))
    write_table(output.summary, summary := summarise(binaries))
    print(summary.filter(regex="^(?!.*(_error|300)$)").to_string(index=False, float_format="{:.3g}".format))
