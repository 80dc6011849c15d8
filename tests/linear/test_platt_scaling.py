import numpy as np
import pytest
from scipy.special import softmax

from plants_lightning.linear.platt_scaling import logit_adjustment, softmax_calibration


def drawn_classes(logits, generator):
    return (logits + generator.gumbel(size=logits.shape)).argmax(axis=1)


def test_the_slope_and_offset_behind_the_labels_are_recovered():
    generator = np.random.default_rng(0)
    scores = generator.random((20_000, 3))
    codes = drawn_classes(3 * scores + [1, 0, -1], generator)
    slope, offset = softmax_calibration(scores, codes)
    assert slope == pytest.approx(3, abs=0.15)
    assert offset == pytest.approx([1, 0, -1], abs=0.06)


def test_scores_of_noise_give_the_base_rates():
    scores, codes = np.random.default_rng(0).random((2000, 2)), np.arange(2000) % 5 // 4
    slope, offset = softmax_calibration(scores, codes)
    probabilities = softmax(slope * scores + offset, axis=1)[:, 1]
    assert probabilities.mean() == pytest.approx(0.2, abs=0.005)
    assert probabilities.std() < 0.03


def test_a_few_cases_without_an_error_do_not_give_certainty():
    codes = np.arange(10) % 2
    slope, offset = softmax_calibration(np.eye(2)[codes], codes)
    assert 0.85 < softmax(slope * np.array([1, 0]) + offset)[0] < 0.99


def test_classes_of_one_case_keep_the_order_of_their_scores_and_absent_ones_are_ruled_out():
    held_out = 0.5 - np.eye(4)[:3] / 2  # without its only case, a class gets the lowest score
    slope, offset = softmax_calibration(held_out, np.arange(3))
    probabilities = softmax(slope * np.array([0.2, 0.6, 0.2, 0.9]) + offset)
    assert probabilities.argmax() == 1
    assert probabilities[3] < 1e-6


@pytest.mark.parametrize(
    ("share", "separation", "favoured"), [(0.05, 1.5, True), (0.05, 8, False), (0.35, 1.5, False)]
)
def test_only_a_rare_class_that_would_be_missed_is_favoured(share, separation, favoured):
    codes = (np.arange(2000) < 2000 * share).astype(int)
    x = np.random.default_rng(0).normal(separation * codes)
    log_odds = separation * x - separation**2 / 2 + np.log(share / (1 - share))
    favour = logit_adjustment(np.column_stack([0 * x, log_odds]), codes)
    assert (favour[0], favour[1] > 1) == (0, favoured)
