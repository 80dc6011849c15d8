import numpy as np
import pytest

from plants_lightning.linear.calibrated_ridge import ClassRidge, LabelSetRidge

FEATURES = np.random.default_rng(0).normal(size=(100, 50))
# The labels have no case, one, three and sixty.
LABELS = (np.arange(100)[:, None] < [0, 1, 3, 60]).astype(int)


def test_a_label_of_one_case_still_ranks_and_keeps_its_base_rate():
    ridge = LabelSetRidge(4).fit(FEATURES, LABELS)
    assert ridge.held_out[:, 1].std() > 0.5
    assert ridge.values(ridge.held_out)[:, 1].mean() == pytest.approx(0.01)
    assert ridge.scores(FEATURES)[:, 1].argmax() == 0


def test_a_label_without_cases_ranks_series_like_those_of_other_rare_labels_first():
    generator = np.random.default_rng(0)
    is_odd = np.arange(400) % 200 < 20
    features = generator.normal(size=(400, 50)) + 1.5 * is_odd[:, None]
    # Ten labels have two odd series each, one has all the usual ones, and the last has none.
    rare = np.arange(200)[:, None] // 2 == np.arange(10)
    labels = np.column_stack([rare, ~is_odd[:200], np.zeros(200)]).astype(int)
    ridge = LabelSetRidge(12).fit(features[:200], labels)
    unmet = ridge.values(ridge.scores(features[200:]))[:, -1]
    assert unmet[:20].min() > np.quantile(unmet[20:], 0.9)
    assert unmet.max() < 0.1


@pytest.mark.parametrize("value", [0, 1])
def test_labels_that_never_vary_give_their_value(value):
    ridge = LabelSetRidge(3).fit(FEATURES, np.full((100, 3), value))
    assert ridge.values(ridge.scores(FEATURES + 1)) == pytest.approx(value, abs=0.01)


def test_a_networks_share_grows_with_a_labels_cases():
    ridge = LabelSetRidge(4).fit(FEATURES, LABELS)
    shares = ridge.blended(np.zeros((1, 4)), np.ones((1, 4)), share=0.5)[0]
    assert shares == pytest.approx([0, 1 / 8, 1 / 4, 0.5 * 60 / 63])


@pytest.mark.parametrize(("signal", "least", "most"), [(0, 0.5, 0.65), (1, 0.9, 1)])
def test_recognising_subjects_does_not_pass_for_recognising_classes(signal, least, most):
    generator, groups = np.random.default_rng(0), np.arange(16).repeat(10)

    def features(subjects):
        own = generator.normal(size=(subjects.max() + 1, 100))[subjects]
        return own + 0.2 * generator.normal(size=own.shape) + signal * (subjects % 2)[:, None]

    def confidence():
        ridge = ClassRidge(2).fit(features(groups), groups % 2, groups)
        scores = ridge.scores(features(np.arange(200)))
        overconfident = 8 * np.eye(2)[scores.argmax(axis=1)]
        return ridge.values(ridge.blended(scores, overconfident, 0.25)).max(axis=1).mean()

    # Sixteen subjects may also agree with their classes by chance.
    assert least < np.median([confidence() for _ in range(15)]) < most


def test_one_label_of_each_class_orders_the_classes_but_stays_near_even_odds():
    x = np.random.default_rng(0).normal(size=(2, 40))
    ridge = ClassRidge(2).fit(x, np.arange(2))
    values = ridge.values(ridge.scores(x))
    assert ridge.decide(values).tolist() == [0, 1]
    assert values.max() < 0.75
    assert not ridge.is_calibrated
