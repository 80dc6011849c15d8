"""A user's own classes, which a checkpoint may name but not build by itself."""

import torch
from lightning import Callback
from lightning.pytorch.loggers import CSVLogger, Logger

from plants_lightning.datamodules import UEADataModule


class Encoder(torch.nn.Module):
    def __init__(
        self,
        gain: float = 1.0,
        activation: torch.nn.Module | None = None,
        output_kind: str = "plain",
        shifts: dict | None = None,
        plots_dir: str = "",
    ):
        super().__init__()
        self.shift = sum((shifts or {}).values()) + (output_kind != "plain")
        self.linear, self.gain = torch.nn.Linear(2, 5), gain
        self.activation = activation or torch.nn.Identity()

    def forward(self, x):
        return self.gain * self.activation(self.linear(x)) + self.shift


class Notifier(Callback):
    def __init__(
        self,
        api_token: str = "",
        server: str = "",
        every: int = 1,
        headers: dict | None = None,
        copy_to: Logger | None = None,
    ):
        pass


class KeyedLogger(CSVLogger):
    def __init__(self, save_dir: str, account: str = ""):
        super().__init__(save_dir)


class Descent(torch.optim.SGD):
    pass


class Data(UEADataModule):
    pass
