"""The equation written link by link in NumPy and integrated by SciPy. It shares no code with jaxweb."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

CONSTANTS = (
    *("growth", "metabolism", "mortality", "self_limitation", "interference", "attack", "gain", "saturation"),
    *("hill", "initial_biomass", "threshold", "drop_starving"),
)


def constants(model, **changes):
    return SimpleNamespace(**{name: np.array(getattr(model, name)) for name in CONSTANTS} | changes)


def change(m, biomass):
    """dB/dt, as the sum of the flows along the links."""
    available = biomass**m.hill
    searching = biomass / (1 + m.interference * biomass + (m.saturation * available).sum(axis=1))
    meetings = np.outer(searching, available)
    own = (m.growth - m.metabolism - m.mortality - m.self_limitation * biomass) * biomass
    return own + (m.gain * meetings).sum(axis=1) - (m.attack * meetings).sum(axis=0)


def _drop_starving(m, alive):
    while m.drop_starving and (starving := alive & (m.growth <= 0) & ~(m.attack[:, alive] > 0).any(axis=1)).any():
        alive = alive & ~starving
    return alive


def solve(model, t_end, tolerance=1e-11):
    """Integrate from one extinction to the next. The result's `at(times)` gives biomass."""
    m = constants(model)
    alive = _drop_starving(m, (m.initial_biomass > 0) & (m.initial_biomass >= m.threshold))
    time, biomass, pieces = 0.0, m.initial_biomass * alive, []
    extinction_time = np.where(alive, np.nan, 0.0)
    while time < t_end and alive.any():
        floor = np.log(np.maximum(m.threshold[alive], 1e-305))

        def rate(_, log_biomass, alive=alive):
            biomass = np.zeros(len(alive))
            biomass[alive] = np.exp(np.clip(log_biomass, -500, 100))
            return change(m, biomass)[alive] / biomass[alive]

        def death(_, log_biomass, floor=floor):
            return (log_biomass - floor).min()

        death.terminal, death.direction = True, -1
        options = {"events": death, "dense_output": True, "rtol": 1e-13, "atol": tolerance}
        found = solve_ivp(rate, (time, t_end), np.log(biomass[alive]), "LSODA", **options)
        assert found.success, found.message
        pieces.append((time, found.t[-1], alive, found.sol))
        time, survivors = found.t[-1], alive.copy()
        biomass[alive] = np.exp(found.y[:, -1])
        if found.status == 1:
            survivors[np.flatnonzero(alive)[np.argmin(found.y[:, -1] - floor)]] = False
            survivors = _drop_starving(m, survivors)
        extinction_time[alive & ~survivors] = time
        alive, biomass = survivors, biomass * survivors

    def at(times):
        times = np.asarray(times, float)
        rows = np.zeros((len(times), len(alive)))
        for start, end, living, path in pieces:
            if (inside := (times >= start) & ((times < end) | (end == t_end))).any():
                rows[np.ix_(inside, living)] = np.exp(path(times[inside])).T
        return rows

    return SimpleNamespace(biomass=biomass, extinction_time=extinction_time, at=at)


def log_jacobian(m, biomass):
    """Of d ln B / dt by ln B, from complex steps, which are exact to rounding."""
    nudged = biomass * np.exp(1e-30j * np.eye(len(biomass)))
    return np.stack([(change(m, row) / row).imag * 1e30 for row in nudged], axis=1)


def chain_equilibrium(model):
    """The closed form for three species with type II feeding."""
    m = constants(model)
    r, capacity = m.growth[0], m.growth[0] / m.self_limitation[0]
    (h1, h2), (x1, x2) = 1 / np.diag(m.saturation, -1), m.metabolism[1:]
    (y1, y2), (z1, z2) = np.diag(m.attack, -1) * (h1, h2), np.diag(m.gain, -1) * (h1, h2)
    middle = x2 * h2 / (z2 - x2)
    basal = (capacity - h1 + np.sqrt((capacity + h1) ** 2 - 4 * capacity * y1 * middle / r)) / 2
    return np.array([basal, middle, (z1 * basal / (h1 + basal) - x1) * (h2 + middle) / y2])


def central_difference(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)
