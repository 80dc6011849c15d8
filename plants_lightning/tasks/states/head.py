"""The heads that give each step its state: learned from labels, or found without them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from plants_lightning.data import UNLABELLED, Series, Split
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_range
from plants_lightning.features.encoding import Encoder, embed
from plants_lightning.linear.selection import blend, choose
from plants_lightning.nn.tuned import StepNetwork, TunedNetwork
from plants_lightning.storage.output_tables import OutputTable, probability_columns
from plants_lightning.tasks import LabelKind, TaskRecord
from plants_lightning.tasks.head import SchemaHead
from plants_lightning.tasks.supervised.head import AnswerHead, Answers, Tuned
from plants_lightning.tasks.supervised.labels import distinct_states, known_states
from plants_lightning.tasks.supervised.unseen import unseen_segments

from .checks import Checked, Errors, check_for
from .drift import widened_for_drift
from .readouts import StateClassifier, StateClusters, window_for
from .regression import Linear, describe, draw_sample
from .segmentation.finder import StateFinder
from .stretches import Windows
from .tables import cluster_names, own_states, own_steps, step_tables
from .viterbi import transition_costs, viterbi_paths

USUAL_PENALTY = 0.5
"""The price of a usual change of state, as the evidence of this many windows at 1 nat a step."""
_PENALTIES = (USUAL_PENALTY, 0.125, 2.0, 8.0, 0.03, 0.0)  # the first of equally good ones is taken
# Segments of the few recordings in a check are alike, so their standard error understates how
# much a gain varies from one subject or machine to the next.
_LEAST_GAIN = 0.02


@dataclass(frozen=True)
class _Candidate:
    varied: bool
    network_share: float


class StateAnswers(AnswerHead):
    """Logistic regression on windows of the embeddings and the values, smoothed over time.

    It also learns from copies of the recordings with their channels slightly mixed and offset,
    and a tuned network's own scores are averaged in. Either is dropped if the answers are
    clearly better without.

    Args:
        window: Steps around each step that describe it. Unset, it is a quarter of the median
            length of the training segments. The other arguments are those of `AnswerHead`.

    Attributes:
        penalty: The price of a usual change of state, in the units of `USUAL_PENALTY`.
        costs: (states, states), how many times that price each change has.
    """

    network_class = StepNetwork
    saved_as = "state_answers"

    def __init__(
        self,
        encoder: Encoder,
        task: TaskRecord,
        names: tuple[str, ...],
        mapper: Mapper = map,
        window: int | None = None,
    ) -> None:
        if window is not None:
            check_range("window", window, 1)
        super().__init__(encoder, task, names, mapper)
        self._window = window
        self.penalty, self._inverse_temperature = USUAL_PENALTY, 1.0

    @staticmethod
    def tabulate(kind: LabelKind, answers: Answers) -> Iterable[OutputTable]:
        """A row for each step, with its state and the probability of each before smoothing."""
        split, names = answers.split, answers.names
        tables = step_tables(split, own_steps(answers.predictions, split), names, names)
        for table, probabilities in zip(tables, own_steps(answers.values, split), strict=True):
            yield {**table, **probability_columns(probabilities, names)}

    @takes_frames("series")
    def answer(self, series: Series) -> tuple[list[np.ndarray], list[np.ndarray]]:
        def work(index: int) -> tuple[np.ndarray, np.ndarray]:
            values = series[index]
            (scores,) = self._linear_scores(values, [self._linear])
            if self.network is not None:
                own = network_block_scores(self.network, self.windows, values)
                scores = blend(scores, own, self.network_share)
            (states,) = smoothed_steps(
                scores, self.windows, self.costs, len(values), [self.penalty]
            )
            probabilities = softmax(self._inverse_temperature * scores, axis=1).astype(np.float32)
            return states, self.windows.at_steps(probabilities, len(values))

        answers = list(self.mapper(work, range(len(series))))
        return [states for states, _ in answers], [values for _, values in answers]

    def _fit(self, train: Split, val: Split | None, tuned: Tuned | None) -> None:
        states = known_states(train)
        self.windows = windows_for(train.series, states, self._window)
        self.costs = transition_costs(states, len(self.names), self.windows.window)
        unseen = tuned.unseen if tuned else unseen_segments(states, train.groups)
        check_name, check = check_for(train.series, states, unseen, val)
        tuning = widened_for_drift(self.tuning, train.series, states)
        sample = draw_sample(self.encoder, self.windows, train.series, states, tuning, self.mapper)
        holds_out = val is None and any(flags.any() for flags in unseen)
        learned = sample.without(unseen) if holds_out else sample
        linears = {varied: learned.fit(varied, len(self.names)) for varied in (True, False)}

        scores = self._candidate_scores(check, linears, tuned.network if tuned else None)
        errors = {name: self._errors(rows, check) for name, rows in scores.items()}
        # Each candidate is judged at the penalty that suits it best.
        best = {name: int(errors[name].overall().argmin()) for name in errors}
        kept = choose({name: errors[name].by_segment()[best[name]] for name in errors}, _LEAST_GAIN)
        self.penalty = _PENALTIES[best[kept]]
        calibrated = _inverse_temperature(scores[kept], check, self.windows)
        self._inverse_temperature = calibrated or 1.0

        self._linear = (
            sample.fit(kept.varied, len(self.names)) if holds_out else linears[kept.varied]
        )
        if tuned and kept.network_share:
            self.network, self.network_share = tuned.network, kept.network_share
        self.summary = _summary(kept, self.penalty, check_name)
        if calibrated is None:
            self.summary += " The labelled segments are too few to calibrate the probabilities."

    def _candidate_scores(
        self, check: list[Checked], linears: Mapping[bool, Linear], network: TunedNetwork | None
    ) -> dict[_Candidate, list[np.ndarray]]:
        """For each candidate, the preferred one first, its block scores of each recording."""

        def work(index: int) -> dict[_Candidate, np.ndarray]:
            values = check[index].values
            linear_scores = self._linear_scores(values, list(linears.values()))
            own = network_block_scores(network, self.windows, values) if network else None
            scores = {}
            for varied, linear in zip(linears, linear_scores, strict=True):
                if own is not None:
                    share = self.tuning.network_share
                    scores[_Candidate(varied, share)] = blend(linear, own, share)
                scores[_Candidate(varied, 0.0)] = linear
            return scores

        recordings = list(self.mapper(work, range(len(check))))
        return {name: [scores[name] for scores in recordings] for name in recordings[0]}

    def _errors(self, scores: list[np.ndarray], check: list[Checked]) -> Errors:
        paths = [
            smoothed_steps(rows, self.windows, self.costs, len(part.states), _PENALTIES)
            for rows, part in zip(scores, check, strict=True)
        ]
        return Errors.of(paths, check)

    def _linear_scores(self, values: np.ndarray, linears: Sequence[Linear]) -> list[np.ndarray]:
        """Each regression's (blocks, states) log probabilities for one recording."""
        pieces: list[list[np.ndarray]] = [[] for _ in linears]
        for stretch in self.windows.stretches(len(values)):
            features, _ = describe(self.encoder, self.windows, values[stretch.read], stretch.blocks)
            for scores, linear in zip(pieces, linears, strict=True):
                scores.append(linear.log_probabilities(features))
        return [np.concatenate(scores) for scores in pieces]

    def _channel_scale(self) -> tuple[np.ndarray, np.ndarray]:
        return self.windows.mean, self.windows.deviation

    def _state(self) -> dict[str, Any]:
        return {
            "window": self.windows.window,
            "mean": torch.from_numpy(self.windows.mean),
            "deviation": torch.from_numpy(self.windows.deviation),
            "weights": torch.from_numpy(self._linear.weights),
            "bias": torch.from_numpy(self._linear.bias),
            "costs": torch.from_numpy(self.costs),
            "penalty": float(self.penalty),
            "sharpness": float(self._inverse_temperature),
        }

    def _load(self, state: Mapping[str, Any]) -> None:
        mean, deviation, weights, bias, self.costs = (
            state[name].cpu().numpy() for name in ("mean", "deviation", "weights", "bias", "costs")
        )
        self.windows = Windows(max(1, int(state["window"])), mean, deviation)
        self._linear = Linear(weights, bias)
        self.penalty, self._inverse_temperature = float(state["penalty"]), float(state["sharpness"])


class FoundStatesHead(SchemaHead):
    """The states that a `StateFinder` knows from training, and any new ones that it finds."""

    saved_as = "found_states"

    def using(self, finder: StateFinder) -> Self:
        """Answer with this fitted finder."""
        self._finder = finder
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        states = own_states(self._finder, split, self.mapper)
        names = cluster_names(self._finder.count, states)
        return step_tables(replace(split, labels=None), states, names)

    def _state(self) -> dict[str, Any]:
        return {"finder": self._finder.state_dict(), "labelled": False}

    def _load(self, state: Mapping[str, Any]) -> None:
        self.using(StateFinder(self.encoder).load_state_dict(state["finder"]))


class StateReadoutHead(SchemaHead):
    """The states of a `StateClassifier`, or the clusters of a `StateClusters`."""

    saved_as = "state_readout"

    def using(self, readout: StateClassifier | StateClusters, labelled: bool) -> Self:
        """Answer with this fitted readout, which has learned from labels or not."""
        self._readout, self._labelled = readout, labelled
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        states = own_states(self._readout, split, self.mapper)
        names = self.schema.classes if self._labelled else cluster_names(len(self._readout.classes))
        return step_tables(replace(split, labels=None), states, names)

    def _state(self) -> dict[str, Any]:
        return self._readout.state_dict() | {"labelled": self._labelled}

    def _load(self, state: Mapping[str, Any]) -> None:
        # Clusters are saved as linear scores too, so a classifier can apply either.
        self.using(StateClassifier(self.encoder).load_state_dict(state), state["labelled"])


def windows_for(series: Series, states: list[np.ndarray], window: int | None) -> Windows:
    """The windows that suit these labelled recordings.

    Raises:
        InputError: If the labels show fewer than two states.
    """
    if len(distinct_states(states)) < 2:
        raise InputError("The training data shows a single state; at least two are needed.")
    summary = summarise_channels(series)
    return Windows(window or window_for(states), summary.mean, summary.spread)


def network_block_scores(network: TunedNetwork, windows: Windows, values: np.ndarray) -> np.ndarray:
    """The (blocks, states) log probabilities that a network gives a raw recording."""
    pieces = []
    for stretch in windows.stretches(len(values)):
        z, observed = embed(network.backbone, [values[stretch.read]])
        pieces.append(
            network.series_scores(z[0], observed[0])[stretch.centres - stretch.read.start]
        )
    return log_softmax(np.concatenate(pieces), axis=1)


def smoothed_steps(
    scores: np.ndarray, windows: Windows, costs: np.ndarray, length: int, penalties: Sequence[float]
) -> np.ndarray:
    """From (blocks, states) log probabilities to the (penalties, length) states of the steps."""
    prices = [penalty * windows.window / windows.block for penalty in penalties]
    return windows.at_steps(viterbi_paths(scores, costs, prices).T, length).T


def _inverse_temperature(
    scores: list[np.ndarray], check: list[Checked], windows: Windows
) -> float | None:
    """The factor on the scores that gives the labels that were not fitted on most likelihood."""
    rows = np.concatenate(scores)
    truth = np.concatenate(
        [np.where(part.unseen, part.states[:: windows.block], UNLABELLED) for part in check]
    )
    rows, truth = rows[truth != UNLABELLED], truth[truth != UNLABELLED]
    if len(np.unique(truth)) < 2:
        return None

    def loss(factor: float) -> float:
        return -log_softmax(factor * rows, axis=1)[np.arange(len(truth)), truth].mean()

    return float(minimize_scalar(loss, bounds=(0.01, 3), method="bounded").x)


def _summary(kept: _Candidate, penalty: float, check_name: str) -> str:
    parts = ["frozen features"]
    if kept.varied:
        parts[0] += " (also of copies with mixed channels)"
    if kept.network_share:
        parts.append("the fine-tuned network's own scores")
    smoothing = f"a penalty of {penalty:g} on changes" if penalty else "no smoothing"
    return f"The answers use {' and '.join(parts)}, with {smoothing}, as checked on {check_name}."
