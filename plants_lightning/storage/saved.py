"""Saving a fitted head as tensors and plain values, which load without unpickling."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import torch

from plants_lightning.errors import InputError


class Saved:
    """A head whose fit lives in the attributes that `saved` and `saved_if_present` name."""

    saved: ClassVar[tuple[str, ...]]
    saved_if_present: ClassVar[tuple[str, ...]] = ()

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values. Before `fit` it raises `InputError`."""
        self._check_fitted()
        present = [name for name in self.saved_if_present if hasattr(self, name)]
        return {name: _pack(getattr(self, name)) for name in (*self.saved, *present)}

    def load_state_dict(self, state: Mapping[str, Any]) -> Self:
        """Restore a fit from `state_dict`. The head must have the same encoder and settings."""
        for name in self.saved:
            setattr(self, name, _unpack(state[name]))
        for name in self.saved_if_present:
            vars(self).pop(name, None)  # it may be left from another fit
            if name in state:
                setattr(self, name, _unpack(state[name]))
        return self

    def _check_fitted(self) -> None:
        if not all(hasattr(self, name) for name in self.saved):
            raise InputError(f"This {type(self).__name__} is not fitted: call fit first.")


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        is_numeric = value.dtype.kind in "biuf"
        return torch.from_numpy(value.copy()) if is_numeric else value.tolist()
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return value.cpu().numpy()
    return np.array(value) if isinstance(value, list) else value
