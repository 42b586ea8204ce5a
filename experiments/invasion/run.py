"""Does compensation within a guild hide the cascade from a new top predator? (Fahimipour et al. 2017)"""

import jaxweb as jw
from experiments.common import Experiment
from experiments.invasion import claims, figures, readings

study = Experiment(__file__)
wanted, richness = (4, [10, 15]) if study.quick else (100, [10, 15, 20, 25])
# Webs that lose more than two species before the invasion are replaced, so spares are drawn.
webs = jw.niche_webs(3 * wanted, richness, [0.12, 0.16, 0.2], seed=0, link_tolerance=0)
design = {
    "window": (4900, 5000),
    "draws": {"initial_biomass": jw.Uniform(0.01, 0.1, per_species=True)},
    "protocol": jw.protocols.Invasion(probability=0.5, biomass=jw.Uniform(0.01, 0.1), revive=1e-15),
}
result = study.sweep("webs", jw.presets.invasion, webs, measures=["web_predictors"], **design)
invasions = claims.accepted(result, webs, wanted)

claims.judge(study, invasions)
figures.draw(study, invasions, result, webs)
readings.compare(study, invasions, result, webs, design, wanted)
study.finish()
