"""What the estimators share: aeon's layout, and the recipe of `plants fit`."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from plants_lightning.data import Schema, Split, numbered_channels
from plants_lightning.datamodules.base import Corpus
from plants_lightning.datamodules.own.given import CorpusDataModule
from plants_lightning.errors import check_range
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.module import PLanTS
from plants_lightning.recipe import Recipe
from plants_lightning.storage.output_tables import series_keys


class Pretraining:
    """The parameters of every estimator, and the stages of a fit on all the series that it gets."""

    _tags: ClassVar[dict[str, Any]] = {
        "X_inner_type": ["numpy3D", "np-list"],
        "capability:multivariate": True,
        "capability:unequal_length": True,
        "capability:missing_values": True,
        "algorithm_type": "deeplearning",
    }
    model_: PLanTS

    def __init__(
        self,
        max_steps: int | None,
        batch_size: int,
        model_params: dict[str, Any] | None,
        accelerator: str,
        random_state: int | np.random.RandomState | None,
    ) -> None:
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.model_params = model_params
        self.accelerator = accelerator
        self.random_state = random_state
        super().__init__()

    def _pretrain(self, task: str, train: Split, **names: Any) -> tuple[Recipe, CorpusDataModule]:
        """Set `model_`. `names` are the classes or the targets, as `Schema` takes them."""
        if self.max_steps is not None:
            check_range("max_steps", self.max_steps, 1)
        schema = Schema(task, numbered_channels(train.series[0].shape[1]), named=False, **names)
        data = CorpusDataModule(Corpus(schema, train), batch_size=self.batch_size)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        recipe = Recipe(None, self.model_params, self.accelerator, self.max_steps, seed)
        self.model_, _ = recipe.pretrain(data)
        return recipe, data

    def _checked(self, X: Any) -> list[np.ndarray]:
        """New series, with a warning if they are unlike the training data."""
        series = time_first(X)
        self.model_.check_range(series)
        if schema := self.model_.schema:
            split = Split(series)
            list(with_warnings(self.model_, [series_keys(split)], split, schema))
        return series

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"max_steps": 2, "model_params": {"state_channels": 8, "transition_channels": 4}}


def time_first(collection: Any) -> list[np.ndarray]:
    """aeon's (channels, time) cases as (time, channels), in floats that lose no digits."""
    return [
        np.array(case.T, np.result_type(case.dtype, np.float32), order="C") for case in collection
    ]
