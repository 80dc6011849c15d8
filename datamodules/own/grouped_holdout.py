"""Holding out whole patients or subjects."""

from collections.abc import Sequence

import numpy as np

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import LabelKind

from ..readers.notes import Notes

_DRAWS = 200


def by_groups(
    data: Split,
    groups: Sequence[str],
    kind: LabelKind | None,
    shares: tuple[float, float],
    notes: Notes,
) -> tuple[Split, Split | None, Split | None]:
    """Train, val and test, with each group in one of them, the same way on every run.

    Args:
        data: The series.
        groups: The group of each.
        kind: That of their labels. The parts get each stratum in about their shares.
        shares: Those of the series to validate and to test on.
        notes: Takes which groups were held out.

    Raises:
        InputError: If there are too few groups for the parts.
    """
    names, group_of = np.unique(groups, return_inverse=True)
    strata = np.zeros(len(data), np.int64)
    if kind is not None and data.labels is not None:
        strata = kind.strata(data.labels)
    labelled = strata != UNLABELLED
    stratum_of = np.unique(strata[labelled], return_inverse=True)[1]
    counts = np.zeros((len(names), stratum_of.max(initial=0) + 1))
    np.add.at(counts, (group_of[labelled], stratum_of), 1)

    left = np.flatnonzero(counts.any(axis=1))  # a group without labels has nothing to score
    held_out: dict[str, np.ndarray] = {}
    for part, share in (("testing", shares[1]), ("validation", shares[0])):
        if share > 0:
            if len(left) < 2:
                raise InputError(
                    f"--data.group_column gives too few groups with labels to hold one out for "
                    f"{part}: {listed(names, 5)}. Give more, or --data.test_path."
                )
            held_out[part] = left[_fairest_draw(counts[left], share * counts.sum(axis=0))]
            left = np.setdiff1d(left, held_out[part])
            notes.info(f"Groups held out for {part}: {listed(names[np.sort(held_out[part])])}.")
    in_val, in_test = (np.isin(group_of, held_out.get(p, [])) for p in ("validation", "testing"))
    train, val, test = (data.take(np.flatnonzero(m)) for m in (~in_val & ~in_test, in_val, in_test))
    return train, val or None, test or None


def _fairest_draw(counts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Of random sets of the (groups, strata) `counts`, the one whose sum is nearest to `wanted`.

    Above all, it leaves some of each stratum to train on.
    """
    generator, total = np.random.default_rng(0), counts.sum(axis=0)

    def draw() -> np.ndarray:
        order = generator.permutation(len(counts))
        sizes = np.cumsum(counts[order].sum(axis=1))[:-1]
        return order[: np.abs(sizes - wanted.sum()).argmin() + 1]

    def unfairness(chosen: np.ndarray) -> tuple[int, float]:
        held = counts[chosen].sum(axis=0)
        return int((held == total).sum()), float((np.abs(held - wanted) / wanted).sum())

    return min((draw() for _ in range(_DRAWS)), key=unfairness)
