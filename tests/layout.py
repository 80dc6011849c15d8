"""The source files, for tests of the project as a whole."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def source_files():
    folders = ("plants_lightning", "datamodules", "callbacks")
    return [ROOT / "cli.py", *(path for name in folders for path in (ROOT / name).rglob("*.py"))]


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    parts = [part for part in parts if part not in ("plants_lightning", "__init__")]
    return ".".join(["plants_lightning", *parts])


def run_recipe(heading):
    """Execute the code under a heading of the architecture page, and give what it defines."""
    section = (ROOT / "docs/architecture.md").read_text().split(f"## {heading}\n")[1]
    names = {"__name__": "recipe"}
    exec(section.split("```python\n")[1].split("```")[0], names)
    return names
