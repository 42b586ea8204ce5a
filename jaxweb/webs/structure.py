"""Facts that follow from an adjacency matrix [consumer, resource] alone."""

import numpy as np


def _linked_to(links: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce(links.T[chosen])


def spread(links: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """Add every species i with links[i, j] to a reached j, until there are no more."""
    frontier = reached
    while np.count_nonzero(frontier):
        frontier = _linked_to(links, frontier) > reached
        reached = reached | frontier
    return reached


def is_connected(adjacency: np.ndarray) -> bool:
    """Whether links, taken in either direction, join all species."""
    return bool(spread(adjacency | adjacency.T, np.arange(len(adjacency)) == 0).all())


def is_fed(adjacency: np.ndarray) -> np.ndarray:
    """Which species are producers, or have a feeding path down to one."""
    return spread(adjacency, adjacency.sum(axis=1) == 0)


def path_lengths(adjacency: np.ndarray) -> np.ndarray:
    """The number of links on each species' shortest feeding path down to a producer; NaN if it has none."""
    lengths, frontier, length = np.full(len(adjacency), np.nan), adjacency.sum(axis=1) == 0, 0
    while np.count_nonzero(frontier):
        lengths[frontier], length = length, length + 1
        frontier = _linked_to(adjacency, frontier) & np.isnan(lengths)
    return lengths


def trophic_levels(adjacency: np.ndarray, path_length: np.ndarray) -> np.ndarray:
    """1 for a producer, else 1 plus the mean level of the prey; NaN where that depends on a loop with no producer."""
    defined = ~spread(adjacency, np.isnan(path_length))
    links = adjacency[defined][:, defined]
    diet = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
    levels = np.full(len(adjacency), np.nan)
    levels[defined] = np.linalg.solve(np.eye(len(diet)) - diet, np.ones(len(diet)))
    levels[path_length == 0] = 1.0
    return levels


def is_chain(adjacency: np.ndarray) -> bool:
    """Whether the web is one unbranched chain on one producer, whatever the order of its species."""
    unbranched = adjacency.sum(axis=0).max() <= 1 and adjacency.sum(axis=1).max() <= 1
    return bool(unbranched and adjacency.sum() == len(adjacency) - 1 and is_connected(adjacency))
