import numpy as np

from plants_lightning import FineTuner
from tests.support import small_model, trainer


def faults(count, seed):
    """Noise, which in every twentieth series is a little stronger."""
    is_fault = (np.arange(count) % 20 == 0).astype(int)
    noise = np.random.default_rng(seed).normal(size=(count, 64, 1))
    return noise * (1 + 0.25 * is_fault[:, None, None]), is_fault


def pretrained(data, steps=2, **settings):
    model = small_model(len(data.schema.channels), **settings)
    trainer(max_steps=steps, limit_val_batches=0).fit(model, data)
    return model


def tuned(model, data, steps, **settings):
    tuner = FineTuner(model, data, **settings)
    trainer(max_steps=steps).fit(tuner)
    return tuner
