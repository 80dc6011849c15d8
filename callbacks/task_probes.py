"""A probe for each task. What it scores, and how, is in that task's `evaluate.py`."""

from plants_lightning.data import SplitSource
from plants_lightning.tasks.anomaly.evaluate import AlarmEvaluation, AnomalyEvaluation
from plants_lightning.tasks.clustering.evaluate import ClusteringEvaluation
from plants_lightning.tasks.forecasting.evaluate import ForecastEvaluation
from plants_lightning.tasks.imputation.evaluate import ImputationEvaluation
from plants_lightning.tasks.series.evaluate import (
    ClassificationEvaluation,
    MultiLabelEvaluation,
    PooledEvaluation,
    RegressionEvaluation,
)
from plants_lightning.tasks.states.evaluate import StateEvaluation
from plants_lightning.tasks.step_regression.evaluate import StepRegressionEvaluation
from plants_lightning.tasks.supervised.evaluate import SupervisedEvaluation

from .probe import Probe


class LabelledProbe(SupervisedEvaluation, Probe):
    """The base of the probes whose answers are learned from labels, and gain from fine-tuning."""


class PooledProbe(PooledEvaluation, LabelledProbe):
    """The base of the probes with one prediction for each series."""


class ClassificationProbe(ClassificationEvaluation, PooledProbe):
    """Logs `val/accuracy` during training, and then `test/answer_accuracy` and others."""


class MultiLabelProbe(MultiLabelEvaluation, PooledProbe):
    """Logs macro `auroc`, micro `f1` and exact-match `accuracy`; linear during training."""


class RegressionProbe(RegressionEvaluation, PooledProbe):
    """Logs `rmse`, `mae` and `r2`. With several targets, each is the mean over them."""


class ClusteringProbe(ClusteringEvaluation, Probe):
    """Clusters whole series without labels, and finds the training series nearest to each.

    It logs `silhouette` and, if the data has labels, how well the clusters agree with them.
    """


class ForecastProbe(ForecastEvaluation, Probe):
    """Logs `mse` and `mae` of the paper's ridge, and at test time the scores of the answers."""


class ImputationProbe(ImputationEvaluation, Probe):
    """At test time, logs the errors of the base model on hidden steps, and of interpolation."""


class AlarmProbe(AlarmEvaluation, Probe):
    """Logs `average_precision`, and at test time VUS-PR, F1 and the false-alarm rate.

    Its head is the normal data itself, so a checkpoint that has the head holds those values.
    """


class AnomalyProbe(AnomalyEvaluation, Probe):
    """Logs `average_precision`, and at test time VUS-PR and delay-adjusted and plain F1."""


class StateProbe(StateEvaluation, LabelledProbe):
    """Logs per-timestep `accuracy`, and finds the states without labels if there are none."""


class StepRegressionProbe(StepRegressionEvaluation, Probe):
    """At test time, logs the errors of the answers at the labelled steps, and their coverage."""


def probe_to_fine_tune(probe: Probe | None, data: SplitSource) -> LabelledProbe | None:
    """The probe, if it can answer from a network that this data's labels have trained."""
    if not isinstance(probe, LabelledProbe) or not probe.takes_fine_tuning:
        return None
    return probe if probe.has_labels(data.split("train")) else None
