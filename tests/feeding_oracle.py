"""Foraging and functional responses as one would first write them. Nothing here comes from jaxweb."""

import numpy as np
from scipy import integrate, optimize, special, stats


def forage(prey, patch_size, refuge, replicates, seed, predator_mass=100.0, steps=3600):
    """Every prey moves in every step. Vectorised over prey and trials, in 32 bits."""
    random, trial, f32 = np.random.default_rng(seed), np.arange(replicates), np.float32
    side, ratio = round(100 * patch_size**0.5), predator_mass / 100
    capacity, handling_time = 0.5 * predator_mass**0.434, 37.504 * predator_mass**-0.33
    safe = random.permuted(np.tile(np.arange(side**2) < round(refuge * side**2), (replicates, 1)), axis=1)
    animals, hunter = side * random.random((2, replicates, prey), f32), side * random.random((2, replicates), f32)
    gut, busy, eaten = capacity * random.random(replicates), np.zeros(replicates, int), np.zeros(replicates, int)

    def move(places, speed):
        angle = f32(2 * np.pi) * random.random(places.shape[1:], f32)
        places[0] += speed * np.cos(angle)
        places[1] += speed * np.sin(angle)
        np.clip(places, 0, np.nextafter(f32(side), 0), out=places)

    for _ in range(steps):
        move(animals, f32(0.546))
        gut = np.maximum(gut - 5e-5 * predator_mass**0.75, 0)
        hunts, busy = (busy == 0) & (gut < 0.6 * capacity), np.maximum(busy - 1, 0)
        move(hunter, hunts * f32(0.546 * predator_mass**0.29))
        cell = hunter.astype(int)
        looks = np.flatnonzero(hunts & ~safe[trial, cell[0] * side + cell[1]])
        here = (np.floor(animals[:, looks]) == np.floor(hunter[:, looks, None])).all(axis=0)
        caught = here.any(axis=1) & (random.random(len(looks)) < 0.1 * ratio * np.exp(1 - ratio))
        fed = looks[caught]
        eaten[fed] += 1
        gut[fed] += 1
        busy[fed] = int(handling_time) + (random.random(len(fed)) < handling_time % 1)
        animals[:, fed, here[caught].argmax(axis=1)] = side * random.random((2, len(fed)), f32)
    return eaten


def depleted(density, attack, handling, q, exposure):
    """The number eaten, by integrating the loss of prey."""

    def rate(_, log):
        return -attack * np.exp(q * log) / (1 + attack * handling * np.exp((1 + q) * log))

    start = np.log(np.asarray(density, float))
    found = integrate.solve_ivp(rate, (0, exposure), start, "DOP853", rtol=1e-12, atol=1e-13)
    return np.exp(start) - np.exp(found.y[:, -1])


def rogers(density, attack, handling, exposure):
    lambert = special.lambertw(attack * handling * density * np.exp(attack * (handling * density - exposure))).real
    return density - lambert / (attack * handling)


def binomial(density, eaten, expected):
    return stats.binom.logpmf(eaten, density, np.clip(expected / density, 1e-12, 1 - 1e-12)).sum()


def maximise(log_likelihood, start):
    """The point, its standard errors from second differences, and the maximum."""
    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 10_000}
    best = optimize.minimize(lambda x: -log_likelihood(x), start, method="Nelder-Mead", options=options).x
    steps, signs = 1e-3 * np.eye(len(best)), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    curvature = [[sum(i * j * log_likelihood(best + i * a + j * b) for i, j in signs) for a in steps] for b in steps]
    return best, np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-6))), log_likelihood(best)
