"""The base of every loss term."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from plants_lightning.errors import InputError, check_range
from plants_lightning.nn.scaler import FullPrecision
from plants_lightning.objective.patches import Patches
from plants_lightning.objective.window_stack import WindowStack


class Term(FullPrecision, ABC):
    """One part of the loss: a module with a weight, from one window's patches to a scalar.

    The model averages it over the windows, logs it as `train/<name>`, adds it to the loss with
    its weight, and trains any parameters that it has. It runs outside autocast.

    Attributes:
        name: For the logs and the state dict; no two terms of a model may share one.
        needs_view: Whether it reads `Patches.view_states`, which costs a pass of an encoder.
        needs_steps: Whether it reads `Patches.steps`.
        per_window: False if its value is the same at every window, so that it runs once.

    Example:
        >>> from plants_lightning import PLanTS
        >>> class Size(Term):
        ...     name = "size"
        ...
        ...     def forward(self, patches):
        ...         return patches.states[patches.valid].square().mean()
        >>> model = PLanTS(in_channels=3, extra_terms=[Size(weight=0.1)])
        >>> list(model.objective.terms)
        ['local', 'global', 'transition', 'size']
    """

    name: ClassVar[str]
    needs_view: ClassVar[bool] = False
    needs_steps: ClassVar[bool] = False
    per_window: ClassVar[bool] = True

    def __init__(self, weight: float = 1.0) -> None:
        """
        Args:
            weight: Multiplies the term in the loss.

        Raises:
            InputError: If the weight is negative.
        """
        super().__init__()
        check_range(f"The weight of {type(self).__name__}", weight, 0)
        self.weight = weight

    @abstractmethod
    def forward(self, patches: Patches) -> Tensor:
        """The unweighted loss at one window, as a tensor with no axes."""

    def at_windows(self, stack: WindowStack) -> Tensor:
        """The loss at each window of the stack, or at the first unless `per_window`.

        Raises:
            InputError: If `forward` gives anything but a single number.
        """
        count = len(stack.windows) if self.per_window else 1
        values = [self(stack.patches(index)) for index in range(count)]
        for value in values:
            if not isinstance(value, Tensor) or value.ndim != 0:
                found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
                raise InputError(
                    f"The term {self.name!r} must give a tensor with no axes; got {found}."
                )
        return torch.stack(values)


class StackedTerm(Term):
    """A term that takes all the windows of a stack in one pass."""

    @abstractmethod
    def at_windows(self, stack: WindowStack) -> Tensor:
        """(K,), the unweighted loss at each window."""

    def forward(self, patches: Patches) -> Tensor:
        return self.at_windows(WindowStack.of(patches))[0]
