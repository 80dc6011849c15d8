"""Merging the groups that the links cannot tell apart."""

import numpy as np
from scipy.special import rel_entr

from .links import Links

_TINY = 1e-9


def merge(links: Links, least_evidence: float, least_separation: float) -> np.ndarray:
    """The state of each group, once the most alike have been joined while any are not distinct.

    Args:
        links: Among the groups.
        least_evidence: The log likelihood ratio that two states need to stay apart.
        least_separation: The share of their expected links to each other that they must lack.
    """
    states = np.arange(len(links))
    while len(links) > 1:
        evidence, separation = _compare_pairs(links)
        alike = (evidence < least_evidence) | (separation < least_separation)
        np.fill_diagonal(alike, False)
        if not alike.any():
            break
        joined = join_cheapest_pair(np.where(alike, separation, np.inf))
        links, states = links.grouped(joined), joined[states]
    return states


def join_cheapest_pair(costs: np.ndarray) -> np.ndarray:
    """The new number of each group, once the two with the least of (groups, groups) are one."""
    kept, joining = divmod(costs.argmin(), len(costs))
    groups = np.arange(len(costs))
    groups[joining] = kept
    return np.unique(groups, return_inverse=True)[1]


def _compare_pairs(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """The evidence and the separation of every two groups, from the links among those two alone."""
    across = links.found
    own = across.diagonal()[:, None]
    first, second = own + across, own.T + across
    own_expected = links.expected.diagonal()[:, None] + 1e-6
    odds = np.square(links.expected + _TINY) / (own_expected * own_expected.T)
    # The links across by chance, x, solve x^2 = odds (first - x) (second - x).
    root = np.sqrt(np.square(first - second) + 4 * first * second / odds)
    by_chance = np.maximum(2 * first * second / (first + second + root + _TINY), _TINY)
    of_own = rel_entr(own, np.maximum(first - by_chance, _TINY))
    ratio = of_own + of_own.T + 2 * rel_entr(across, by_chance)
    return np.sign(by_chance - across) * ratio, 1 - across / by_chance
