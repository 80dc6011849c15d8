"""The settings that a run hands on to later commands through its checkpoint."""

from collections.abc import Mapping
from typing import Any

from lightning import Trainer

from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.storage.checkpoints import KEY
from plants_lightning.storage.harmless_classes import harmless_class
from plants_lightning.storage.trust import Trust, is_left_out
from plants_lightning.training.pretrained import architecture

from .options import FINE_TUNING, as_list

LIMITS = ("max_steps", "max_epochs", "max_time")
# What the values mean carries over to a new file; how a file was saved does not.
MEANING = (
    "time_column",
    "id_column",
    "missing_values",
    "sample_rate",
    "anomaly_values",
    "timezone",
    "gaps",
    "duplicates",
    "other_step",
    "resample",
)
_HARDWARE = ("accelerator", "devices", "num_nodes", "strategy", "precision", "plugins")
# What they found is in the checkpoint, and a second search would restart the step count.
_FINDERS = ("BatchSizeFinder", "LearningRateFinder")
_REPORTING = ("logger", "profiler", "model_registry")  # they write, or send, where they are told


class Inheritance:
    """Reads settings from a checkpoint, leaving out what it may not decide."""

    def __init__(self, checkpoint: Mapping[str, Any], trust: Trust) -> None:
        """
        Args:
            checkpoint: As read from disk.
            trust: What the user's flags allow it.
        """
        self._config = checkpoint[KEY].get("config") or {}
        self._model = self._section("model") | dict(checkpoint["hyper_parameters"])
        self._checkpoint, self._trust = checkpoint, trust

    def settings(self, resuming: bool, new_data: str | None, new_limit: bool) -> dict[str, Any]:
        """What a command takes unless told otherwise, by dotted name.

        Args:
            resuming: Whether training goes on, which also needs the trainer's settings.
            new_data: The class named by --data, which then keeps few of the old data's settings.
            new_limit: Whether the user says how long to train, which replaces every old limit.

        Raises:
            RefusedSettingError: If the command needs a setting that the checkpoint may not decide.
        """
        model = {name: value for name, value in self._model.items() if str(name)[:1] != "_"}
        extra_terms = model.pop("extra_terms", None)  # only training needs them
        settings = self._arguments("model", PLanTS, model)
        settings |= self._instance("data", self._data_for(new_data))
        carried = ["seed_everything", "auto_probe"] if resuming else ["seed_everything"]
        for name in carried:
            if isinstance(self._config.get(name), int):
                settings[name] = self._config[name]
        settings |= self._fine_tuning_settings()  # the control of a test follows them too
        probe = self._config.get("probe")
        if resuming:
            settings |= self._trainer_settings(new_limit)
            settings |= self._instances("model.extra_terms", as_list(extra_terms))
            settings |= self._optimiser_settings()
        else:
            probe = next(filter(_is_our_probe, self._callbacks()), probe)
        return settings | self._instance("probe", probe)

    def networks(self) -> dict[str, Any]:
        """What a new run needs to start from the checkpoint's weights, by dotted name.

        Raises:
            RefusedSettingError: If it has an encoder that the checkpoint may not build.
        """
        encoders = {name: self._model.get(name) for name in ("state_encoder", "transition_encoder")}
        return self._arguments("model", PLanTS, architecture(self._checkpoint) | encoders)

    def training_data(self) -> dict[str, Any] | None:
        """The datamodule that the run trained on."""
        data = self._config.get("data")
        return self._trust.instance(data, "data") if data else None

    def _data_for(self, new_data: str | None) -> Any:
        data = self._config.get("data")
        if new_data is None or not isinstance(data, Mapping):
            return data
        if _short_name(new_data) != _short_name(data.get("class_path")):
            return None
        old = data.get("init_args")
        meaning = {name: old[name] for name in MEANING if old.get(name)} if old else {}
        return {"class_path": data["class_path"], "init_args": meaning}

    def _trainer_settings(self, new_limit: bool) -> dict[str, Any]:
        trainer = self._section("trainer")
        for name in _REPORTING:
            if not isinstance(trainer.get(name), bool | None):
                self._trust.leave_out(f"trainer.{name}")
                del trainer[name]
        dropped = {*_HARDWARE, *(LIMITS if new_limit else ()), "default_root_dir", "callbacks"}
        kept = {name: value for name, value in trainer.items() if name not in dropped}
        settings = self._arguments("trainer", Trainer, kept)
        callbacks = [c for c in self._callbacks() if _short_name(_class_of(c)) not in _FINDERS]
        return settings | self._instances("trainer.callbacks", callbacks)

    def _optimiser_settings(self) -> dict[str, Any]:
        settings = self._instance("optimizer", self._config.get("optimizer"))
        arguments = settings.get("optimizer", {}).get("init_args", {})
        rate = self._model.get("learning_rate")
        if isinstance(arguments.get("lr"), float) and isinstance(rate, float):
            arguments["lr"] = rate  # a finder may have changed it since the run began
        return settings | self._instance("lr_scheduler", self._config.get("lr_scheduler"))

    def _fine_tuning_settings(self) -> dict[str, Any]:
        saved = {name: self._config.get(name) for name in FINE_TUNING}
        return {name: value for name, value in saved.items() if type(value) is FINE_TUNING[name]}

    def _callbacks(self) -> list[Any]:
        return as_list(self._section("trainer").get("callbacks"))

    def _section(self, name: str) -> dict[str, Any]:
        section = self._config.get(name) or {}
        if not isinstance(section, Mapping):
            raise InputError(f"The checkpoint is damaged: {name} is not a set of arguments.")
        return dict(section)

    def _arguments(self, section: str, owner: type, values: dict[str, Any]) -> dict[str, Any]:
        vetted = self._trust.arguments(owner, values, section)
        return {f"{section}.{name}": value for name, value in vetted.items()}

    def _instance(self, setting: str, spec: Any) -> dict[str, Any]:
        if spec:
            with self._trust.unless_replaced(setting):
                return {setting: self._trust.instance(spec, setting)}
        return {}

    def _instances(self, setting: str, specs: list[Any]) -> dict[str, Any]:
        """Without those that the user has had to pass again, which would run twice."""
        if setting in self._trust.passed:  # the user's list replaces this one
            return {}
        passed_again = set(map(_short_name, self._trust.passed.get(f"{setting}+", ())))
        kept = [
            self._trust.instance(spec, setting)
            for spec in specs
            if _is_taken_whole(spec) or _short_name(_class_of(spec)) not in passed_again
        ]
        return {setting: kept or None}


def _class_of(spec: Any) -> Any:
    return spec.get("class_path") if isinstance(spec, Mapping) else spec


def _is_taken_whole(spec: Any) -> bool:
    arguments = spec.get("init_args") if isinstance(spec, Mapping) else None
    items = arguments.items() if isinstance(arguments, Mapping) else ()
    return bool(harmless_class(_class_of(spec))) and not any(is_left_out(*item) for item in items)


def _short_name(class_path: Any) -> str:
    return str(class_path).rpartition(".")[2]


def _is_our_probe(callback: Any) -> bool:
    return (harmless_class(_class_of(callback)) or "").endswith("Probe")
