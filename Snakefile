# Mezzasoma et al., arXiv:2503.23304, from reference waveforms to figures. Settings are in config/config.yaml.


include: "workflow/rules/settings.smk"
include: "workflow/rules/contents.smk"
include: "workflow/rules/resources.smk"
include: "workflow/rules/environments.smk"
include: "workflow/rules/references.smk"
include: "workflow/rules/training.smk"
include: "workflow/rules/validation.smk"
include: "workflow/rules/inference.smk"
include: "workflow/rules/engines.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/whole_signal.smk"
include: "workflow/rules/all_modes.smk"
include: "workflow/rules/mean.smk"
include: "workflow/rules/events.smk"
include: "workflow/rules/answer_check.smk"
include: "workflow/rules/gr_test.smk"


rule all:
    default_target: True
    input:
        rules.report.output,
        [f"{FIGURES}/{name}.pdf" for name in DRAWN],
