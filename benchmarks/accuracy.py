"""Run the accuracy benchmarks and write their tables.

Finished runs are kept, so the command resumes, and several copies of it share the work.
"""

import argparse
import json
import time
from pathlib import Path

from filelock import FileLock, Timeout

from plants_lightning.storage.files import atomic_path

from .jobs import TABLES, Job, Plan
from .report import write_tables


def run_once(job: Job, out: Path) -> None:
    result = out / "scores" / f"{job.name}.json"
    try:
        with FileLock(out / "locks" / f"{job.name}.lock", timeout=0):
            if result.exists():
                return
            started = time.perf_counter()
            record = {"dataset": job.dataset, "variant": job.variant, "seed": job.seed}
            with atomic_path(result) as partial:
                partial.write_text(json.dumps(record | {"metrics": job.run()}, indent=2))
            print(f"{job.name}: {time.perf_counter() - started:.0f} s", flush=True)
    except Timeout:
        print(f"{job.name}: another process has it", flush=True)


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags go to plants fit and test.", allow_abbrev=False
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("data"),
        help="holds a folder for each dataset; see docs/results.md",
    )
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--only", nargs="+", default=[], help="dataset names to keep")
    parser.add_argument(
        "--skip", nargs="+", default=[], help="variants to leave out, such as ts2vec"
    )
    parser.add_argument("--test_folds", nargs="+", type=int, default=[10], help="of PTB-XL")
    options, flags = parser.parse_known_args(args)
    plan = Plan(
        options.data.resolve(), options.out.resolve(), options.test_folds, options.only, flags
    )
    has_data = any((plan.datasets() | plan.tuning_data()).values()) or plan.state_recordings()
    if not has_data and options.tables != ["demo"]:  # whose data comes with aeon
        parser.error(f"no dataset was found in {plan.data}; see docs/results.md for its layout")
    for seed in options.seeds:
        for table in options.tables:
            for job in plan.jobs(table, seed):
                if job.variant not in options.skip:
                    run_once(job, plan.out)
    print(f"The tables are in {write_tables(plan)}")


if __name__ == "__main__":
    main()
