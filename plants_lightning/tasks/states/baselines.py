"""What a sceptic would use for states: extra trees, and a network trained on labels alone."""

import numpy as np
from scipy.special import softmax
from sklearn.ensemble import ExtraTreesClassifier

from plants_lightning.data import Series, Split
from plants_lightning.distributed import Mapper
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.tasks.supervised.head import Baseline
from plants_lightning.tasks.supervised.labels import known_states

from .head import USUAL_PENALTY, network_block_scores, smoothed_steps, windows_for
from .regression import describe, draw_sample
from .viterbi import transition_costs


def extra_trees(outputs: int, train: Split, series: Series, mapper: Mapper = map) -> Baseline:
    """The answers for raw `series` of extra trees on statistics of the values in windows."""
    states = known_states(train)
    windows = windows_for(train.series, states, None)
    sample = draw_sample(None, windows, train.series, states, None, mapper)
    trees = ExtraTreesClassifier(200, random_state=0).fit(sample.features, sample.states)

    def work(index: int) -> np.ndarray:
        values, pieces = series[index], []
        for stretch in windows.stretches(len(values)):
            features, _ = describe(None, windows, values[stretch.read], stretch.blocks)
            pieces.append(np.zeros((len(features), outputs), np.float32))
            pieces[-1][:, trees.classes_] = trees.predict_proba(features)
        return windows.at_steps(np.concatenate(pieces), len(values))

    probabilities = list(mapper(work, range(len(series))))
    return Baseline("extra trees", [rows.argmax(axis=1) for rows in probabilities], probabilities)


def network_alone(
    network: TunedNetwork, train: Split, series: Series, mapper: Mapper = map
) -> Baseline:
    """The answers of a network's own output layer, smoothed as ours are."""
    known = known_states(train)
    windows = windows_for(train.series, known, None)
    costs = transition_costs(known, network.outputs, windows.window)

    def work(index: int) -> tuple[np.ndarray, np.ndarray]:
        length = len(series[index])
        scores = network_block_scores(network, windows, series[index])
        # Its labels were softened, so its scores are flatter than a regression's.
        (states,) = smoothed_steps(scores, windows, costs, length, [USUAL_PENALTY / 2])
        return states, windows.at_steps(softmax(scores, axis=1), length)

    answers = list(mapper(work, range(len(series))))
    return Baseline(
        "from scratch", [states for states, _ in answers], [values for _, values in answers]
    )
