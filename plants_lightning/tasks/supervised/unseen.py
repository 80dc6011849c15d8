"""The training labels that are kept from fine-tuning, so that it can be judged on them.

They are needed only without validation data, and the final heads are fitted on them too.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.sampling import subsample
from plants_lightning.data.steps import labelled_segments
from plants_lightning.tasks import LabelKind

from .labels import distinct_states, labelled_series

_ONE_IN = 6
# Fewer could not tell the candidates apart, and fine-tuning would miss them more.
_LEAST_SERIES = 50
_MOST_SERIES = 200


def unseen_series(train: Split, kind: LabelKind) -> np.ndarray:
    """(n,) flags for a sixth of the labelled series, up to 200; for none if under 300 have one."""
    labelled = labelled_series(train, kind)
    count = min(len(labelled) // _ONE_IN, _MOST_SERIES)
    unseen = np.zeros(len(train), bool)
    if count >= _LEAST_SERIES:
        strata = kind.strata(np.asarray(train.labels))[labelled]
        unseen[labelled] = True
        unseen[labelled[subsample(strata, len(labelled) - count)]] = False
    return unseen


def unseen_segments(
    states: list[np.ndarray], groups: Sequence[str] | None = None
) -> list[np.ndarray]:
    """(time,) flags for each recording, that mark whole `groups` or else some segments.

    Those are every sixth of each state.
    """
    if groups is not None and (held := _unseen_groups(states, groups)):
        pairs = zip(states, groups, strict=True)
        return [(row != UNLABELLED) & (group in held) for row, group in pairs]
    counts: Counter[int] = Counter()
    flags = []
    for row in states:
        unseen = np.zeros(len(row), bool)
        for start, stop, state in labelled_segments(row):
            counts[state] += 1
            unseen[start:stop] = counts[state] % _ONE_IN == 0
        flags.append(unseen)
    return flags


def _unseen_groups(states: list[np.ndarray], groups: Sequence[str]) -> set[str]:
    """Of the groups that show the same states, a sixth, but at least one if there are two."""
    shown: dict[str, set[int]] = defaultdict(set)
    for row, group in zip(states, groups, strict=True):
        shown[group] |= distinct_states([row])
    alike: dict[frozenset[int], list[str]] = defaultdict(list)
    for group, own in shown.items():
        alike[frozenset(own)].append(group)
    return {group for own, names in alike.items() if own for group in names[1::_ONE_IN]}
