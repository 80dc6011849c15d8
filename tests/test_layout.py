"""The rules of the architecture page, and the examples in docstrings."""

import ast
import doctest
from importlib import import_module

import pytest

from .layout import ROOT, module_name, source_files

SOURCES = {module_name(path): path for path in sorted(source_files())}
FRAME_READER = ("frames.py", "plants_lightning.datamodules.readers.frames.series_for_model")


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "above"),
    [
        ("plants_lightning", ("cli", "callbacks", "datamodules")),
        ("datamodules", ("cli", "callbacks")),
        ("callbacks", ("cli", "datamodules")),
    ],
)
def test_imports_run_one_way(folder, above):
    forbidden = tuple(f"plants_lightning.{name}." for name in above)
    crossings = [
        (path.name, name)
        for path in (ROOT / folder).rglob("*.py")
        for name in imported_modules(path)
        if f"{name}.".startswith(forbidden)
    ]
    assert set(crossings) <= {FRAME_READER}


def undocumented(module):
    tree = ast.parse(SOURCES[module].read_text())
    for node in tree.body:
        if not isinstance(node, ast.ClassDef | ast.FunctionDef) or node.name.startswith("_"):
            continue
        if not ast.get_docstring(node):
            yield node.name
        if isinstance(node, ast.ClassDef):
            bases = getattr(import_module(module), node.name).__mro__[1:]
            methods = [method for method in node.body if isinstance(method, ast.FunctionDef)]
            documented = {method.name for method in methods if ast.get_docstring(method)}
            for name in {method.name for method in methods} - documented:
                if not name.startswith("_") and not any(hasattr(base, name) for base in bases):
                    yield f"{node.name}.{name}"


def test_every_public_class_and_function_has_a_docstring():
    assert [f"{module}.{name}" for module in SOURCES for name in undocumented(module)] == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("module", [m for m, path in SOURCES.items() if ">>>" in path.read_text()])
def test_docstring_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(import_module(module))
    assert results.attempted > 0
    assert results.failed == 0
