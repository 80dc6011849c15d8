"""Code outside the tasks package asks a record, so that a new task need not edit it."""

import ast
from pathlib import Path

import pytest

from plants_lightning import tasks

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("plants_lightning", "datamodules", "callbacks", "benchmarks")
RECORDS = {name for name in tasks.__all__ if isinstance(getattr(tasks, name), tasks.TaskRecord)}
# These are also a pooling, a preparation and a table of the benchmarks. They count only where
# the code speaks of a task.
AMBIGUOUS = {"none", "anomaly"}


def named_tasks(node):
    """The tasks that an expression spells out: as text, as a record, or in a collection."""
    match node:
        case ast.Constant(value=str(name)) if name in tasks.TASKS:
            return {name}
        case ast.Name(id=name) | ast.Attribute(attr=name) if name in RECORDS:
            return {name}
        case ast.Attribute(value=inner, attr="name") | ast.MatchValue(value=inner):
            return named_tasks(inner)
        case (
            ast.Tuple(elts=items)
            | ast.List(elts=items)
            | ast.Set(elts=items)
            | ast.Dict(keys=items)
            | ast.MatchOr(patterns=items)
        ):
            return set().union(*map(named_tasks, items))
    return set()


def decides_by_name(node):
    match node:
        case ast.Compare(left=subject, comparators=others):
            names = set().union(*map(named_tasks, [subject, *others]))
            spelled = ast.unparse(node)
        case ast.Match(subject=subject, cases=cases):
            names = set().union(*(named_tasks(case.pattern) for case in cases))
            spelled = ast.unparse(subject)
        case ast.Dict() | ast.Set():  # a second table of tasks
            return len(named_tasks(node)) > 1
        case _:
            return False
    return bool(names - AMBIGUOUS) or (bool(names) and "task" in spelled.lower())


def offences(source):
    return [node.lineno for node in ast.walk(ast.parse(source)) if decides_by_name(node)]


def test_no_source_outside_the_tasks_package_compares_task_names():
    paths = [ROOT / "cli.py", *(path for name in FOLDERS for path in (ROOT / name).rglob("*.py"))]
    paths.remove(ROOT / "benchmarks/small_jobs.py")  # a new task does need data of its own
    assert len(paths) > 100
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in paths
        if path.parent != ROOT / "plants_lightning" / "tasks"
        for line in offences(path.read_text(encoding="utf-8"))
    ]
    assert not found


@pytest.mark.parametrize(
    "source",
    [
        "schema.task == 'none'",
        "'states' != name",
        "task in ('anomaly', None)",
        "name == FORECASTING.name",
        "record is tasks.STATES",
        "shares = {'forecasting': 0.2, 'anomaly': 0.5}",
        "match schema.task:\n case 'anomaly' | 'none': pass",
    ],
)
def test_each_way_to_compare_is_found(source):
    assert offences(source)


@pytest.mark.parametrize(
    "source", ["Schema('states', channels)", "pooling == 'none'", "probe.task == schema.task"]
)
def test_naming_a_task_and_other_comparisons_pass(source):
    assert not offences(source)
