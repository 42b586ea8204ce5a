"""Which species die out in an undisturbed web, and how soon? (Binzer et al. 2011)"""

import jaxweb as jw
from experiments.common import Experiment
from experiments.extinction_risk import claims, figures, readings

study = Experiment(__file__)
richness = 30 if study.quick else jw.Normal(40, 10, low=20, high=60)
webs = jw.niche_webs(12 if study.quick else 1000, richness, jw.Normal(0.15, 0.05, low=0.05, high=0.25), seed=0)
design = {
    "t_end": 5000 if study.quick else 100_000,
    "measures": ["species_predictors"],
    "draws": {
        "body_mass": jw.Masses(ratio=10, sd=1),
        "hill": jw.Normal(1.1, 0.05, low=1, high=2),
        "interference": jw.Normal(0.1, 0.05, low=0, high=2),
        "initial_biomass": jw.Uniform(0.1, 1, per_species=True),
    },
}
species = claims.fates(study.sweep("webs", jw.presets.extinction_risk, webs, **design))

claims.judge(study, species)
figures.draw(study, species)
readings.compare(study, species, webs[:200], design)
study.finish()
