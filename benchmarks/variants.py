"""Public datasets with fewer labels, or without the splits that the results are reported on."""

from dataclasses import replace
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.steps import segments
from plants_lightning.datamodules import Corpus, HARDataModule, PTBXLDataModule

_LABEL_SHARE = 0.1


class FewLabelsPTBXL(PTBXLDataModule):
    """Keeps the labels of a random tenth of the training and validation records."""

    def __init__(self, draw: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.draw = draw

    def read(self) -> Corpus:
        corpus, generator = super().read(), np.random.default_rng(self.draw)
        train, val = (_few_records(_read(part), generator) for part in (corpus.train, corpus.val))
        return replace(corpus, train=train, val=val)


class FewLabelsHAR(HARDataModule):
    """Keeps a tenth of each activity's segments: a tenth of the steps would lose almost nothing."""

    def __init__(self, draw: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.draw = draw

    def read(self) -> Corpus:
        corpus, generator = super().read(), np.random.default_rng(self.draw)
        train = _few_segments(_read(corpus.train), generator)
        return replace(corpus, train=train, val=None)


class TuningPTBXL(PTBXLDataModule):
    """All 71 labels, trained on folds 1-6 and tested on 7 and 8."""

    def __init__(self, root: str, **kwargs: Any) -> None:
        super().__init__(root, "all", test_folds=(7, 8), val_folds=(9, 10), **kwargs)

    def read(self) -> Corpus:
        return replace(super().read(), val=None)


class TuningHAR(HARDataModule):
    """Without the official test subjects. Every other one of the rest is tested on."""

    def _share_out(self, subjects: set[int]) -> tuple[set[int], set[int], set[int]]:
        train, val, _ = super()._share_out(subjects)
        others = sorted(train | val)
        return set(others[::2]), set(), set(others[1::2])


def _read(part: Any) -> Split | None:
    return part() if callable(part) else part


def _few_records(split: Split | None, generator: np.random.Generator) -> Split | None:
    if split is None:
        return None
    kept = generator.choice(len(split), round(_LABEL_SHARE * len(split)), replace=False)
    labels = np.full_like(split.labels, UNLABELLED)
    labels[kept] = np.asarray(split.labels)[kept]
    return replace(split, labels=labels)


def _few_segments(split: Split | None, generator: np.random.Generator) -> Split:
    assert split is not None and split.labels is not None
    spans: dict[int, list[tuple[int, int, int]]] = {}
    for index, row in enumerate(split.labels):
        for start, stop, state in segments(row):
            spans.setdefault(state, []).append((index, start, stop))
    spans.pop(UNLABELLED, None)
    kept = [np.full(len(row), UNLABELLED) for row in split.labels]
    for state in sorted(spans):
        count = max(1, round(_LABEL_SHARE * len(spans[state])))
        for index, start, stop in generator.choice(spans[state], count, replace=False):
            kept[index][start:stop] = state
    return replace(split, labels=kept)
