"""A file for each format, and the table of them in `format_table.py`."""

from typing import TYPE_CHECKING

from plants_lightning.moves import moved_names

if TYPE_CHECKING:
    from .file_format import SeriesFormat, TableFormat
    from .format_table import FORMATS, register_format

__all__ = ["FORMATS", "SeriesFormat", "TableFormat", "read_source", "register_format"]

# Loading on use lets a dataset import its own format without all the others, and pandas.
__getattr__ = moved_names(__name__)
