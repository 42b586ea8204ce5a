"""Do a trial's duration and the predator's hunger change the fitted response? (Li, Rall and Kalinkat 2017)"""

import jaxweb as jw
from experiments.common import Experiment, panels
from experiments.feeding_duration import claims
from jaxweb import feeding

study = Experiment(__file__, needs_data=True)
table = jw.read_table(study.options.data)
attack, handling = feeding.fit_scaling(table, "attack"), feeding.fit_scaling(table, "handling")
chosen = [
    feeding.select_scaling(
        table,
        fit.response,
        random=fit.random if study.quick else ("ln mass", "dimension"),
        keep=["ln mass", "warmth"] * study.quick,
    )
    for fit in (attack, handling)
]
claims.judge(study, table, attack, handling, [one.best for one in chosen])
if not study.quick:
    other = feeding.select_scaling(table, "handling", ["dimension", "satiation", "ln mass", "warmth", "ln duration"])
    study.reading("F10", "dimension may be a fixed term too, unlike in equation 2.3c", f"BIC selects {other.best}")

axes = panels(2, 3, 3.7, 3.3)
terms = ("ln mass", "warmth", "ln duration", "ln mass", "warmth")
for ax, fit, term in zip(axes, [attack] * 3 + [handling] * 2, terms, strict=False):
    jw.plot.partial_residuals(fit, term, ax)
axes[-1].remove()
study.save("figure_2_3", axes)
study.finish()
