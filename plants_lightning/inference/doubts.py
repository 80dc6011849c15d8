"""The check of new series against the training data, which fills the answers' `warning` column."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.channel_statistics import WILD_DEVIATIONS
from plants_lightning.data.profile import Profile, span_of
from plants_lightning.data.steps import (
    last_target_steps,
    observed_span,
    segments,
    steps_missing,
    steps_unchanged,
)
from plants_lightning.distributed import rank
from plants_lightning.errors import listed
from plants_lightning.module import PLanTS
from plants_lightning.storage.output_tables import SEPARATOR, WARNING, OutputTable, beside

from .range_check import LEAST_VALUES_FOR_FLATNESS, TrainingRange

logger = logging.getLogger(__name__)
Doubts = dict[str, np.ndarray]
"""By a few words on each doubt, the (time,) flags of the steps that it concerns."""

_LENGTH_FACTOR = 2
_RUN_FACTOR = 3
_LEAST_RUN_IN_A_RECORDING = 32
_LEAST_RUN_SHARE = 0.25  # of a series that gets one answer
_LEAST_STEPS_TO_BE_STUCK = 4
_SPAN_FACTOR = 20
_MOST_IN_A_ROW = 3


class DataCheck:
    """Finds what makes a series unlike those that a model was trained on."""

    def __init__(self, model: PLanTS, schema: Schema) -> None:
        self._schema, self._finished = schema, model.run_finished
        self._range = None if model.averaged.folded else TrainingRange(model.averaged.scaler)
        self._profile = Profile.unknown(len(schema.channels), schema.recording)
        if model.profile and len(model.profile.gap) == len(schema.channels):
            self._profile = model.profile

    def doubts(self, values: np.ndarray) -> Doubts:
        """Those about raw (time, channels) values."""
        everywhere = np.ones(len(values), bool)
        found = {} if self._finished else {"the training run never finished": everywhere}
        shortest, longest = self._profile.shortest, self._profile.longest
        usual_length = shortest / _LENGTH_FACTOR <= len(values) <= longest * _LENGTH_FACTOR
        if not (usual_length or self._schema.recording):
            trained = f"{shortest:,.0f}" + (f" to {longest:,.0f}" if longest > shortest else "")
            found[f"a length of {len(values):,} steps, against {trained} in training"] = everywhere
        explained = np.zeros(values.shape, bool)
        for fault, flags in self._faults(values):
            flags = flags & ~explained  # an empty channel is also mostly missing
            explained |= flags
            for channel in np.flatnonzero(flags.any(axis=0)):
                found[f"channel {self._schema.channels[channel]} {fault}"] = flags[:, channel]
        return found

    def _faults(self, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Flags for whole (channels,) or for (time, channels), the plainest fault first."""
        usual, missing, span = self._profile, np.isnan(values), span_of(values)
        count = len(values) - missing.sum(axis=0)
        least_run = max(_LEAST_RUN_SHARE * len(values), 2 * _LEAST_STEPS_TO_BE_STUCK)
        if self._schema.recording:
            least_run = _LEAST_RUN_IN_A_RECORDING

        def too_long(runs: np.ndarray, usual_runs: list[float]) -> np.ndarray:
            return runs > np.maximum(_RUN_FACTOR * np.array(usual_runs), least_run)

        yield "is empty", (count == 0) & np.isfinite(usual.gap)
        yield "is mostly missing", missing.mean(axis=0) > (1 + np.array(usual.missing)) / 2
        yield "has a long gap", too_long(steps_missing(values), usual.gap)
        # A recording may rest for a short file's length, if it did so in training.
        least = usual.unchanged if self._schema.recording else 0
        constant = (span == 0) & (count > np.maximum(least, _LEAST_STEPS_TO_BE_STUCK))
        stuck = too_long(steps_unchanged(values), usual.unchanged)
        yield "is stuck", stuck | (constant & np.isfinite(usual.unchanged))
        if self._range is None:
            return
        wild = self._range.outside(values, WILD_DEVIATIONS)
        yield "is out of range", wild | self._range.faulty(values)
        enough = count >= min(LEAST_VALUES_FOR_FLATNESS, usual.longest)
        small = self._range.is_flat(span) & (_SPAN_FACTOR * span < usual.span)
        yield "varies far less than in training", enough & small


def with_warnings(
    model: PLanTS, tables: Iterable[OutputTable], split: Split, schema: Schema
) -> Iterator[OutputTable]:
    """The tables of answers with the column `warning`. After the last, one warning is logged.

    A head may have begun the column, as its last one, with doubts of its own.
    """
    check = DataCheck(model, schema)
    places = {split.name(index): index for index in range(len(split))}
    doubted: dict[str, None] = {}
    reasons: Counter[str] = Counter()
    for table in map(dict, tables):
        rows = len(next(iter(table.values())))
        names = np.asarray(table.get("id", np.full(rows, split.name(0)))).astype(str)
        texts = np.full(rows, "", object)
        last = list(table)[-1]  # a user's column of that name holds numbers
        if last.rstrip("_") == WARNING and np.asarray(table[last]).dtype.kind in "UO":
            texts[:] = table.pop(last)
        for start, stop, name in segments(names) if rows else ():
            if name in places:
                series = split.take([places[name]])
                _add(texts[start:stop], _of_rows(check, series, schema, stop - start))
            if said := {part for text in set(texts[start:stop]) if text for part in _parts(text)}:
                doubted[name] = None
                reasons.update(sorted(said))
        yield beside(table, [WARNING], [texts])
    if doubted and rank() == 0:
        logger.warning(
            "The answers for %s of %s series (%s) deserve doubt: %s.",
            f"{len(doubted):,}",
            f"{len(split):,}",
            listed(doubted, 3),
            SEPARATOR.join(reason for reason, _ in reasons.most_common(2 * _MOST_IN_A_ROW)),
        )


def _of_rows(check: DataCheck, series: Split, schema: Schema, rows: int) -> Doubts:
    """The doubts about one series, as flags for its rows of answers, or one flag for them all."""
    values = np.asarray(series.series[0])
    if schema.horizons:  # a forecast rests on the latest steps; rows after them give covariates
        targets, known = schema.forecast_roles()
        end = last_target_steps(series, targets)[0] + 1 if known else len(values)
        values = values[observed_span(values).start : end]
        found = check.doubts(values) if len(values) else {}
        return {doubt: flags[-1:] for doubt, flags in found.items()}
    if schema.recording and rows == len(values):
        return check.doubts(values)
    found = check.doubts(values[observed_span(values)])
    return {doubt: np.array([flags.any()]) for doubt, flags in found.items()}


def _add(texts: np.ndarray, doubts: Doubts) -> None:
    counts = np.zeros(len(texts), np.int64)
    for doubt, flags in doubts.items():
        rows = flags & (counts < _MOST_IN_A_ROW)
        texts[rows & (texts != "")] += SEPARATOR
        texts[rows] += doubt
        counts += flags
    texts[counts > _MOST_IN_A_ROW] += f"{SEPARATOR}and more"


def _parts(text: str) -> list[str]:
    return [part for part in text.split(SEPARATOR) if part != "and more"]
