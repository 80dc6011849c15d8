"""The runs behind the accuracy tables, for whichever datasets are on disk."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from io import StringIO
from itertools import product
from pathlib import Path

from plants_lightning.cli import main as plants

from . import anomalies, answer_parts, comparisons, demo, forecasts, found_states, published
from .ablations import (
    AUTHORS_SETTINGS,
    ETT_ABLATIONS,
    SCALED_STEPS,
    SCALED_WIDTHS,
    SWEPT,
    UEA_ABLATIONS,
)

_PAPER_ANOMALY_SETS = ("NAB", "Yahoo")
TABLES = (
    "demo",
    "uea",
    "ucr",
    "tser",
    "ptbxl",
    "ett",
    "forecasts",
    "anomaly",
    "har",
    "few_labels",
    "clusters",
    "found_states",
    "paper",
    "ablations",
    "tuning",
    "scaling",
    "sensitivity",
)


@dataclass(frozen=True)
class Job:
    dataset: str
    variant: str
    seed: int
    run: Callable[[], dict[str, float]]

    @property
    def name(self) -> str:
        return job_name(self.dataset, self.variant, self.seed)


def job_name(dataset: str, variant: str, seed: int) -> str:
    return f"{dataset}--{variant}--{seed}".replace(" ", "_")


@dataclass(frozen=True)
class Plan:
    """
    Attributes:
        data: Holds any of uea/, ucr/, tser/, ptb-xl/, ett/, forecasting/, nab/, yahoo/,
            tsb-ad/, skab/, har/ and states/.
        out: Receives the runs and their results.
        only: If not empty, the datasets to keep.
        flags: Passed to every `plants fit`.
    """

    data: Path
    out: Path
    test_folds: Sequence[int] = (10,)
    only: Sequence[str] = ()
    flags: Sequence[str] = ()

    def datasets(self, everything: bool = False) -> dict[str, dict[str, list[str]]]:
        """For each task, the flags that select each dataset on disk, or those in `only`."""

        def flags(kind: str, folder: str, *more: str) -> list[str]:
            return [f"--data={kind}DataModule", f"--data.root={self.data / folder}", *more]

        def archive(folder: str) -> dict[str, list[str]]:
            names = sorted(path.name for path in (self.data / folder).glob("*/"))
            return {name: flags("UEA", folder, f"--data.name={name}") for name in names}

        found = {
            "uea": archive("uea"),
            "ucr": archive("ucr"),
            "tser": archive("tser"),
            "ett": {
                name: flags("ETT", "ett", f"--data.name={name}")
                for name in published.ETT_MSE
                if (self.data / "ett" / f"{name}.csv").is_file()
            },
            "forecasts": {
                name: forecasts.flags(forecasts.arguments(self.data / "forecasting", name))
                for name, panel in forecasts.PANELS.items()
                if (self.data / "forecasting" / panel["path"]).is_file()
            },
            "ptbxl": {},
            "anomaly": anomalies.folder_flags(self.data),
            "har": {},
        }
        folds = f"--data.test_folds={list(self.test_folds)}"
        others: list[tuple[str, ...]] = [
            ("ptbxl", task, "PTBXL", "ptb-xl", f"--data.task={task}", folds)
            for task in published.PTBXL_AUROC
        ]
        others += [
            ("anomaly", "NAB", "NAB", "nab"),
            ("anomaly", "Yahoo", "Yahoo", "yahoo"),
            ("har", "HAR", "HAR", "har"),
        ]
        for table, name, kind, folder, *more in others:
            if (self.data / folder).is_dir():
                found[table][name] = flags(kind, folder, *more)
        if everything or not self.only:
            return found
        return {
            table: {name: args for name, args in sets.items() if name in self.only}
            for table, sets in found.items()
        }

    def jobs(self, table: str, seed: int) -> Iterator[Job]:
        sets = self.datasets()
        fit = partial(self._fit_job, seed=seed)
        for name, args in sets.get(table, {}).items():
            scratch = ["--from_scratch=true"] if table in ("ptbxl", "har") else []
            yield fit(name, "default", [*args, *scratch])
        if table == "demo" and (not self.only or demo.NAME in self.only):
            yield from self._demo_jobs(seed)
        elif table == "uea":
            for name in sets["uea"]:
                yield Job(
                    name,
                    "ts2vec",
                    seed,
                    partial(comparisons.ts2vec_uea, self.data, self.out, name, seed),
                )
        elif table == "ptbxl":
            for task in sets["ptbxl"]:
                run = partial(
                    comparisons.ts2vec_ptbxl, self.data, self.out, task, self.test_folds, seed
                )
                yield Job(task, "ts2vec", seed, run)
        elif table == "anomaly":
            yield from self._anomaly_jobs(sets, seed)
        elif table == "forecasts":
            yield from self._forecast_jobs(sets["forecasts"], seed)
        elif table == "few_labels":
            yield from self._few_label_jobs(sets, seed)
        elif table == "clusters":
            yield from self._cluster_jobs(sets["ucr"], seed)
        elif table == "found_states":
            for name, path in self.state_recordings().items():
                root = self.out / "runs" / job_name(name, "default", seed)
                run = partial(found_states.score, path, root, partial(self._fit, root, seed))
                yield Job(name, "default", seed, run)
        elif table == "tuning":
            yield from self._tuning_jobs(seed)
        elif table == "scaling" and (ecg := self.tuning_data()["ECG"]):
            for name, args in ecg.items():
                for steps, width in product(SCALED_STEPS, SCALED_WIDTHS):
                    size = [f"--trainer.max_steps={steps}", f"--model.hidden_channels={width}"]
                    frozen = [*args, *size, *_without_controls("MultiLabel")]
                    yield fit(name, f"{steps} steps of width {width}", frozen)
                yield fit(
                    name, "large", [*args, "--config=large", *_without_controls("MultiLabel")]
                )
        elif table == "paper":
            configs = {
                "uea": "classification",
                "ett": "forecasting",
                "ptbxl": "multilabel",
                "anomaly": "anomaly",
                "har": "states",
            }
            for task, config in configs.items():
                for name, args in sets[task].items():
                    if name in anomalies.folder_flags(self.data):
                        continue
                    yield fit(name, "paper", [f"--config=paper/{config}", *args])
            if etth1 := sets["ett"].get("ETTh1"):
                yield fit(
                    "ETTh1", "authors", ["--config=paper/forecasting", *etth1, *AUTHORS_SETTINGS]
                )
        elif table == "ablations":
            for task, probe, variants in (
                ("uea", "Classification", UEA_ABLATIONS),
                ("ett", "Forecast", ETT_ABLATIONS),
            ):
                for variant, change in variants.items():
                    for name, args in sets[task].items():
                        yield fit(name, variant, [*args, *change, *_without_controls(probe)])
        elif table == "sensitivity":
            for name, args in sets["ett"].items():
                start = [*args, *_without_controls("Forecast")]
                yield fit(name, "default", args)
                for setting in ("alpha", "lambda_"):
                    for value in SWEPT:
                        variant = f"{setting}={value}"
                        yield fit(name, variant, [*start, f"--model.{variant}"])

    def tuning_half(self) -> list[str]:
        """The 1st, 3rd, 5th... of the UCR sets by name, whose test labels chose the defaults."""
        return sorted(path.name for path in (self.data / "ucr").glob("*/"))[::2]

    def tuning_data(self) -> dict[str, dict[str, list[str]]]:
        """For each kind of data that chose defaults, the flags that select each dataset."""
        ucr = self.datasets()["ucr"]
        found = {"UCR": {name: ucr[name] for name in self.tuning_half() if name in ucr}}
        for name, kind, folder in (("ECG", "PTBXL", "ptb-xl"), ("Activities", "HAR", "har")):
            root = self.data / folder
            wanted = root.is_dir() and (not self.only or name in self.only)
            args = [f"--data=benchmarks.variants.Tuning{kind}", f"--data.root={root}"]
            found[name] = {name: args} if wanted else {}
        return found

    def state_recordings(self) -> dict[str, Path]:
        """The series on disk whose states are to be found without labels, or those in `only`."""
        return {
            name: path
            for collection in found_states.COLLECTIONS
            for name, path in found_states.recordings(self.data / "states", collection).items()
            if not self.only or name in self.only
        }

    def _demo_jobs(self, seed: int) -> Iterator[Job]:
        yield self._fit_job(demo.NAME, "default", ["--config=demo"], seed)
        if runs := self._finished_run(demo.NAME, seed):
            reused = ["--config=demo", *_pretrained_in(runs)]
            yield self._fit_job(demo.NAME, demo.FINE_TUNED, [*reused, "--fine_tune=true"], seed)
            for budget, variant in demo.BUDGETS.items():
                if variant != "default":
                    args = [*reused, f"--data.labels_per_class={budget}"]
                    yield self._fit_job(demo.NAME, variant, args, seed)

    def _tuning_jobs(self, seed: int) -> Iterator[Job]:
        for sets in self.tuning_data().values():
            for name, args in sets.items():
                yield self._fit_job(name, "default", args, seed)
                if runs := self._finished_run(name, seed):
                    yield Job(name, "parts", seed, partial(answer_parts.without_each_part, runs))

    def _anomaly_jobs(self, sets: dict[str, dict[str, list[str]]], seed: int) -> Iterator[Job]:
        """The other scores, each on the default run's model."""
        causal = ["--probe=AlarmProbe", "--probe.causal=true", "--probe.controls=false"]
        for name, args in sets["anomaly"].items():
            if runs := self._finished_run(name, seed):
                reused = [*args, *_pretrained_in(runs)]
                yield self._fit_job(name, "causal", [*reused, *causal], seed)
                if name in _PAPER_ANOMALY_SETS:
                    yield self._fit_job(
                        name, "AnomalyProbe", [*reused, "--probe=AnomalyProbe"], seed
                    )
        if "Yahoo" in sets["anomaly"] and "FordA" in sets["uea"]:
            cold = [*sets["anomaly"]["Yahoo"], "--data.cold_start=true"]
            cold += ["--probe=AnomalyProbe", "--probe.score=masked"]
            ford = [*sets["uea"]["FordA"], "--model.causal=true"]
            yield self._fit_job("Yahoo cold start", "default", ford, seed, test=cold)

    def _forecast_jobs(self, names: Iterable[str], seed: int) -> Iterator[Job]:
        for name in names:
            arguments = partial(forecasts.arguments, self.data / "forecasting", name)
            if "known_columns" in arguments():
                alone = forecasts.flags(arguments(covariates=False))
                yield self._fit_job(name, "no covariates", alone, seed)
            for peer in forecasts.PEERS:  # they draw nothing at random, so one run is enough
                yield Job(name, peer, 0, partial(forecasts.peer_scores, peer, arguments()))

    def _few_label_jobs(self, sets: dict[str, dict[str, list[str]]], seed: int) -> Iterator[Job]:
        """Pretraining reads no labels, so the default run's serves these too."""
        for table, kind in (("ptbxl", "PTBXL"), ("har", "HAR")):
            for name, (_, *args) in sets[table].items():
                if runs := self._finished_run(name, seed):
                    few = [f"--data=benchmarks.variants.FewLabels{kind}", *args]
                    few += [f"--data.draw={seed}", "--from_scratch=true", *_pretrained_in(runs)]
                    yield self._fit_job(name, "few labels", few, seed)

    def _cluster_jobs(self, names: Iterable[str], seed: int) -> Iterator[Job]:
        for name in names:
            stem = self.data / "ucr" / name / name
            files = [f"--data.path={stem}_TRAIN.ts", f"--data.test_path={stem}_TEST.ts"]
            args = ["--data=FileDataModule", *files, "--data.task=clustering"]
            yield self._fit_job(name, "clusters", args, seed)

    def _finished_run(self, name: str, seed: int) -> Path | None:
        runs = self.out / "runs" / job_name(name, "default", seed)
        return runs if any(runs.glob("*/test_0/metrics.json")) else None

    def _fit_job(
        self, dataset: str, variant: str, args: list[str], seed: int, test: Sequence[str] = ()
    ) -> Job:
        root = self.out / "runs" / job_name(dataset, variant, seed)

        def run() -> dict[str, float]:
            self._fit(root, seed, [*args, f"--then_test={not test}"])
            if test:
                self._plants(
                    "test", f"--ckpt_path={comparisons.newest(root, '*/last.ckpt')}", *test
                )
            metrics = json.loads(comparisons.newest(root, "*/test_0/metrics.json").read_text())
            return {name.removeprefix("test/"): value for name, value in metrics.items()}

        return Job(dataset, variant, seed, run)

    def _fit(self, root: Path, seed: int, args: list[str]) -> None:
        run = [f"--seed_everything={seed}", f"--trainer.default_root_dir={root}"]
        self._plants("fit", *args, *run, "--trainer.limit_val_batches=0")

    def _plants(self, *args: str) -> None:
        with redirect_stdout(StringIO()):
            plants([*args, "--trainer.enable_progress_bar=false", *self.flags])


def _pretrained_in(runs: Path) -> list[str]:
    """The flags that take a finished run's model as it is."""
    return [f"--pretrained={comparisons.newest(runs, '*/last.ckpt')}", "--trainer.max_steps=0"]


def _without_controls(probe: str) -> list[str]:
    """The flags of a quick run, which scores the frozen model alone."""
    return [
        "--fine_tune=false",
        f"--probe={probe}Probe",
        "--probe.controls=false",
        "--probe.plots=false",
        "--probe.save_head=false",
    ]
