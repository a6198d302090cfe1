# Beyond the paper. The earlier rules do the work, on the calibrations and injections of phenomcal.studies.plan.


include: "../inputs/studies.smk"


rule studies:
    input:
        expand(RECOVERY, injection=COMPARED["bias_survey"][0], engine="fast", model=COMPARED["bias_survey"][1]),
        expand(RECOVERY, injection=COMPARED["broadening"][0], engine="fast", model=COMPARED["broadening"][1]),
        expand(RECOVERY, injection=COMPARED["total_mass"][0], engine="fast", model=COMPARED["total_mass"][1][:3]),
        expand(RECOVERY, injection=COMPARED["pp_test"][0], engine="fast", model="aware"),
