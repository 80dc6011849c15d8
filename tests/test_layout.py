"""The size of folders, docstrings, and their examples. `make lint` checks the imports."""

import ast
import doctest
from collections import Counter
from importlib import import_module

import pytest

from .layout import ROOT, module_name, source_files

SOURCES = {module_name(path): path for path in sorted(source_files())}


def test_no_folder_has_more_than_25_files():
    sizes = Counter(path.parent for path in source_files())
    assert [folder for folder, size in sizes.items() if size > 25] == []


def test_each_folder_of_tests_has_the_name_of_a_package():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests).parts for path in tests.glob("*/**/*.py")}
    mirrored = {".".join(["plants_lightning", *parts]) for parts in folders - {("startup",)}}
    # These hold nothing but the names of an earlier release.
    former = {"plants_lightning.answers", "plants_lightning.heads"}
    packages = {name for name, path in SOURCES.items() if path.name == "__init__.py"} - former
    assert mirrored - packages == set()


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
