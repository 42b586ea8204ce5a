"""The extra terms and the rules of rewiring, species by species from their definitions. No code is jaxweb's."""

import numpy as np
from scipy.integrate import solve_ivp


def change(m, x, biomass, nutrients, detritus):
    """dB/dt, dN/dt and the detritus' rate, for the constants `m` and the terms' numbers `x`."""
    species = range(len(biomass))
    felt = {name: x.intensity * np.array([links[:, i] @ biomass for i in species]) for name, links in x.layers.items()}
    rates, drain, dead = np.zeros(len(biomass)), np.zeros(len(nutrients)), x.inflow - x.decay * detritus
    for i in species:
        limit = min(nutrients / (x.half_saturation[i] + nutrients))
        made = (1 + felt["Facilitation"][i]) * (m.growth[i] * limit - m.self_limitation[i] * x.alpha[i] @ biomass)
        net = (made - m.metabolism[i]) * biomass[i]
        net *= max(0, 1 - felt["SpaceCompetition"][i]) if net > 0 else 1
        drain += x.content[i] * (net + m.metabolism[i] * biomass[i])

        seen = biomass ** x.hill[i] / (1 + felt["Refuge"])
        scavenged = x.attack[i] * detritus
        busy = 1 + m.interference[i] * biomass[i] + felt["Interference"][i] + m.saturation[i] @ seen
        hunters = biomass[i] / (busy + scavenged * x.handling_time)
        rates[i] += net - m.mortality[i] * biomass[i] + hunters * (m.gain[i] @ seen + x.efficiency * scavenged)
        rates -= hunters * m.attack[i] * seen
        dead += m.mortality[i] * biomass[i] + hunters * ((m.attack[i] - m.gain[i]) @ seen - x.efficiency * scavenged)
    returned = x.recycled * (x.decay * detritus + m.metabolism @ biomass)
    return np.concatenate([rates, x.turnover * (x.supply - nutrients) - drain + returned, [dead]])


def piecewise(rate, start, edges):
    """The state at each edge. `rate(time, state)` is only asked about times inside a piece."""
    states = [np.asarray(start, float)]
    for low, high in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        inside = low + 1e-13 * (high - low) + 1e-15 * low, high - 1e-15 * high
        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-25}
        states.append(solve_ivp(lambda t, y: rate(np.clip(t, *inside), y), (low, high), states[-1], **options).y[:, -1])
    return np.array(states)


def diets(links):
    return [set(np.flatnonzero(row)) for row in links]


def similar_choices(links, alive, consumer):
    """Every prey that a consumer without living prey may take."""
    before, living = diets(links), set(np.flatnonzero(alive))
    offers = {other: before[other] & living - {consumer} for other in living}
    likeness = {k: len(before[k] & before[consumer]) / len(before[k] | before[consumer]) for k in offers if offers[k]}
    return set().union(*(offers[other] for other in likeness if likeness[other] == max(likeness.values())))


def overlap_choices(links, alive, level, prey):
    """Every consumer that may take up the prey of an extinct one."""
    before = diets(links)
    if not any(prey in diet for diet, lives in zip(before, alive, strict=True) if not lives):
        return set()
    fellows = set().union(*(diet for diet in before if prey in diet))
    able = (k for k in np.flatnonzero(alive) if before[k] & fellows and prey not in before[k])
    return {k for k in able if level[k] > level[prey] + 1e-9}


def best_diet(mass, consumer, abundance, alive):
    """By trying each leading group of the prey in their order of profit."""
    ratio = mass / mass[consumer]
    prey = [j for j in np.flatnonzero(alive) if ratio[j] < 0.401]
    handling = {j: 1 / (0.401 - ratio[j]) for j in prey}
    met = 0.0189 * mass[consumer] ** -0.465 * mass**-0.491 * abundance
    prey.sort(key=lambda j: -mass[j] / handling[j])
    groups = [prey[:count] for count in range(len(prey) + 1)]
    intakes = [
        sum(met[j] * mass[j] for j in group) / (1 + sum(met[j] * handling[j] for j in group)) for group in groups
    ]
    return set(groups[len(groups) - 1 - np.argmax(intakes[::-1])])
