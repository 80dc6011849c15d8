"""Only the record of a format knows its suffixes, so that a new format is one file."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from plants_lightning.datamodules.readers.formats import FORMATS
from plants_lightning.storage.output_formats import EMBEDDING_SUFFIXES
from tests.layout import ROOT

READERS = ROOT / "datamodules" / "readers"
SUFFIXES = {suffix for kind in (*FORMATS.readable, *FORMATS.refused) for suffix in kind.suffixes}
SUFFIXES |= set(EMBEDDING_SUFFIXES)
ANY_SUFFIX = re.compile(rf"[^ ]*({'|'.join(map(re.escape, SUFFIXES))})")


def suffix_checks(code):
    """The lines that look at a path's suffix, or test a name against a format's.

    Any look counts, since a suffix that is kept in a variable can be compared out of sight.
    """
    lines = set()
    for node in ast.walk(ast.parse(code)):
        if looks_at_suffix(node) or (is_name_test(node) and mentions_suffix(node)):
            lines.add(node.lineno)
    return sorted(lines)


def looks_at_suffix(node):
    return isinstance(node, ast.Attribute) and node.attr in ("suffix", "suffixes", "splitext")


def is_name_test(node):
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return node.func.attr in ("endswith", "match")
    return isinstance(node, ast.Compare)


def mentions_suffix(node):
    constants = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    return any(isinstance(text, str) and ANY_SUFFIX.fullmatch(text) for text in constants)


def test_no_other_source_compares_suffixes():
    own_files = {f"formats/{Path(inspect.getfile(known.read)).name}" for known in FORMATS.readable}
    general = ("formats/file_format.py", "formats/format_table.py", "folders/unpacking.py")
    allowed = {READERS / name for name in (*general, *own_files)}
    sources = [*READERS.rglob("*.py"), *(ROOT / "callbacks").rglob("*.py"), ROOT / "cli.py"]
    assert allowed < set(sources)
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in sources
        if path not in allowed
        for line in suffix_checks(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("path.suffix.lower() in KNOWN", [1]),
        ("kind = path.suffixes[-1]\nkind == other", [1]),
        ("os.path.splitext(name)[1] == other", [1]),
        ("name.endswith(('.npz', '.npy'))", [1]),
        ("path.match('*.csv')", [1]),
        ("name[-4:] == '.csv'", [1]),
        ("name.endswith('id') and folder / 'table.csv'", []),
    ],
)
def test_the_search_finds_each_way_to_compare(code, expected):
    assert suffix_checks(code) == expected
