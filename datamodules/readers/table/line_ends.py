"""Marks at the ends of lines that are no part of a text table."""

import re

_FEWEST_TERMINATED = 0.9


def without_code_fences(text: str) -> str:
    """A table copied out of Markdown keeps the lines of backticks around it."""
    if "```" in text[:200]:
        return re.sub(r"(?m)^```\w*$", "", text)
    return text


def without_first_rows(text: str, count: int) -> str:
    """The first lines are left blank, so that the others keep their numbers."""
    lines = text.split("\n", count)
    return "\n" * count + lines[count] if len(lines) > count else ""


def without_terminators(text: str, delimiter: str | None) -> str:
    """Some loggers end each row with a semicolon, and now and then forget the line break."""
    sample = [line.strip() for line in text[:20_000].split("\n")[:-1] if line.strip()]
    sample = sample[len(sample) // 2 :]  # below any titles
    terminated = [line for line in sample if line.endswith(";") and line.count(";") == 1]
    commas = [line.count(",") for line in terminated]
    if delimiter == ";" or not terminated or len(terminated) < _FEWEST_TERMINATED * len(sample):
        return text
    if all(re.fullmatch(r"-?\d+(,\d+)?;", line) for line in terminated):  # decimal commas
        return text
    usual = max(set(commas), key=commas.count)
    text = re.sub(r"(?m);[ \t]*$", "", text)
    if usual < 2:
        return text
    row = rf"(?:[^,;\n]*,){{{usual}}}[^,;\n]*"
    return re.sub(rf"(?m)^({row});(?={row}$)", r"\1\n", text)


def without_stray_separators(text: str, delimiter: str) -> str:
    """A spreadsheet that took a file's semicolons for text pads its lines with commas."""
    if delimiter not in ";\t|" or f"{delimiter}," not in text:
        return text
    return re.sub(rf"(?m)(?<={re.escape(delimiter)}),+$", "", text)
