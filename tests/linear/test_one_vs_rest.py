import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from plants_lightning.linear.one_vs_rest import fit_one_vs_rest


def test_each_label_gets_its_own_svm_and_scores_that_were_held_out():
    x = np.random.default_rng(0).normal(size=(150, 20))
    chance = np.random.default_rng(1).random(150) < 0.5
    labels = np.column_stack([x[:, :18] > 0.3, chance, np.zeros(150)]).astype(int)
    kernel = rbf_kernel(x)
    weights, bias, held_out = fit_one_vs_rest(kernel, labels, map)
    for column in (0, 17, 18):
        expected = (
            SVC(kernel="precomputed").fit(kernel, labels[:, column]).decision_function(kernel)
        )
        np.testing.assert_allclose(kernel @ weights[:, column] + bias[column], expected, atol=1e-9)
    assert roc_auc_score(labels[:, 17], held_out[:, 17]) > 0.85
    assert roc_auc_score(chance, held_out[:, 18]) < 0.65
    assert np.isnan(held_out[:, -1]).all()
