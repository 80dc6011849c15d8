"""A file as people really save it gives the same result as the clean one."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.datamodules.readers.table.text import read_text
from plants_lightning.errors import InputError

HEADER = "date,Temp °C,load"
ROWS = ["2024-01-12,1.5,1200.25", "2024-01-13,-2.25,13.5", "2024-01-14,,14.75", "2024-01-15,4,1500"]
VALUES = [[1.5, 1200.25], [-2.25, 13.5], [np.nan, 14.75], [4, 1500]]
DAYS = np.arange("2024-01-12", "2024-01-16", dtype="datetime64[D]")


def lines(*rows):
    return "\n".join(rows) + "\n"


CLEAN = lines(HEADER, *ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def dated(spelling):
    return re.sub(r"2024-01-\d\d", lambda day: pd.Timestamp(day[0]).strftime(spelling), CLEAN)


def indexed(name):
    return lines(f"{name},{HEADER}", *(f"{index},{row}" for index, row in enumerate(ROWS)))


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace("1500", "1.500"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "sep line": "sep=;\n" + GERMAN,
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in data": lines(HEADER, *(f"{row}," for row in ROWS)),
    "blank rows": lines("", HEADER, "", ROWS[0], "  ", ",,", *ROWS[1:], ",,", ""),
    "title": lines("Plant report", "") + CLEAN,
    "padded title": lines("Plant report,,") + CLEAN,
    "export details": lines("Exported,2024-02-01", "Rows,4", "# by the logger") + CLEAN,
    "units row": lines(HEADER, ",°C,kW", *ROWS),
    "units in brackets": lines(HEADER, "[day],[°C],[kW]", *ROWS),
    "totals row": CLEAN + "Total,3.25,2728.5\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "saved index": indexed(""),
    "index saved twice": indexed("Unnamed: 0"),
    "unnamed dates": CLEAN.removeprefix("date"),
    "out of order": lines(HEADER, *(ROWS[index] for index in (2, 0, 3, 1))),
    "text column": CLEAN.replace("\n", ",note\n"),
    "typographic minus": CLEAN.replace("-2.25", "\u22122.25"),
    "brackets": CLEAN.replace("-2.25", "(2.25)"),
    "exponent": CLEAN.replace("1500", "1.5E+03"),
    "spreadsheet days": re.sub(r"2024-01-(\d\d)", lambda day: str(45291 + int(day[1])), CLEAN),
    **{
        spelling: dated(spelling)
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y"),
            *('"%B %d, %Y"', "%d-%b-%y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
        )
    },
    **{
        f"missing {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", "NaN", "null", "None", "#N/A", "-", "?", " ")
    },
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_same_as_the_clean_file(load, content):
    module = load(content)
    data = module.split("predict")
    assert module.schema.channels == ("Temp °C", "load")
    assert (module.schema.task, module.schema.recording, data.ids) == ("none", True, None)
    assert_array_equal(data.series, [VALUES])
    assert_array_equal(data.times[0], DAYS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zürich,Größe,m³", "cp1252"),
        ("Время,Температура воздуха,Давление", "cp1251"),
        ("czas,przepływ,ciśnienie,prędkość", "cp1250"),
        ("时间,温度,压力,设备状态", "gbk"),
        ("時刻,温度センサー,ポンプの状態", "cp932"),
    ],
)
def test_other_code_pages_get_a_warning_that_names_the_flag(write, caplog, text, encoding):
    text += "\n1,2,3\n" * 50
    path = write(text.encode(encoding))
    assert read_text(path, encoding) == text and not caplog.text
    assert read_text(path).endswith("\n1,2,3\n" * 50)
    assert "--data.encoding" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["µ", "Ä,É\n", "a,b\n1,°/°\n", "# coding: cp1251\n«ÿ» ½"])
def test_a_few_western_letters_are_read_right(write, text, encoding):
    assert read_text(write(text.encode(encoding))) == text


def test_a_western_letter_is_found_at_the_end_of_a_large_file(write):
    text = "1.25,2.5\n" * 1_200_000 + "é"
    assert read_text(write(text.encode("cp1252"))) == text


REFUSED = {
    "stray word": (CLEAN.replace("13.5", "broken"), r"row 3, column 'load': 'broken'"),
    "stray word in the first row": (CLEAN.replace("1.5,", "off,"), r"row 2, column 'Temp °C'"),
    "stray word below a title": (
        "Report\n\n" + CLEAN.replace("13.5", "#DIV/0!"),
        r"row 5, column 'load'",
    ),
    "mostly words": ("a,b\n1,x\n2,x\n5,3\n4,x\n", r"row 2, column 'b'"),
    "late stray word": ("a,b\n" + "1,2\n" * 3000 + "1,x\n", r"row 3002, column 'b'"),
    "numbers with units": ("a,b\n1,5 kW\n3,6 kW\n", r"row 2, column 'b'"),
    "infinity": (CLEAN.replace("13.5", "inf"), "row 3.*infinite"),
    "mixed marks": (GERMAN.replace("13,5", "13.5"), "row 3.*--data.decimal"),
    "comma of either kind": ("a;b\n1,234;7\n2,345;9\n", "--data.decimal"),
    "day or month": ("date,a\n01/02/2024,1\n01/03/2024,2\n", "row 2.*--data.dayfirst"),
    "year first or last": ("date,a\n13-01-24,1\n14-01-24,2\n", "--data.date_format"),
    "impossible date": (CLEAN.replace("2024-01-13", "2024-13-01"), "row 3.*not a date"),
    "no time": (CLEAN.replace("2024-01-13", ""), "row 3.*no time"),
    "some offsets": ("time,a\n2024-01-01T00:00Z,1\n2024-01-01T01:00,2\n", "row 3.*UTC offset"),
    "short row": (CLEAN.replace("-2.25,", ""), "row 3.*2 fields"),
    "long row": (CLEAN.replace("-2.25", "-2,25"), "row 3.*4 fields"),
    "late long row": ("a,b\n" + "1,2\n" * 300 + "1,2,3\n", "row 302.*3 fields"),
    "unclosed quote": (CLEAN.replace("13.5", '"13.5'), "quote"),
    "two headers": ("x,y\na,b\n1,2\n3,5\n", "--data.header_row"),
    "header or data": ("1.5,oops\n2.5,3\n3.5,4\n", "--data.header_row"),
    "numbers for names": ("site,10,20\nx,1,2\nx,3,4\n", "--data.header_row"),
    "words in the whole first row": ("id,a,b\nx,e,e\nx,3,4\nx,5,6\n", "row 2, column 'a'"),
    "units without a space": ("a,b\n1,5kW\n3,6kW\n", "row 2, column 'b'"),
    "a list is no decimal comma": ('a,labels\n1.234,"1,2"\n2.345,"1,2"\n', "--data.decimal"),
    "same name twice": ("time,a,time,b\n1,2,5,1\n3,5,6,2\n", "several columns named 'time'"),
    "header only": (HEADER, "no rows"),
    "empty": ("\n", "empty"),
    "no numbers": ("name\nann\nbob\n", "no column of numbers"),
    "cut in a date": (CLEAN + "2024-0", "row 6"),
    "workbook": (b"PK\x03\x04....", "binary"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a;b\n1,234;7\n2,345;9\n", {"decimal": ","}, [[1.234, 7], [2.345, 9]]),
        ("a;b\n1,234;7\n2,345;9\n", {"decimal": "."}, [[1234, 7], [2345, 9]]),
        ("a;b\n1.234;7,5\n2.345;9\n", {}, [[1234, 7.5], [2345, 9]]),
        ("value\n1,5\n2,25\n3\n", {}, [[1.5], [2.25], [3]]),
        ("value\n1\n\n3\n\n", {}, [[1], [np.nan], [3]]),
        ("x,y\na,b\n1,2\n3,5\n", {"header_row": 2}, [[1, 2], [3, 5]]),
        ("a:b\n1:2\n3:5\n", {"delimiter": ":"}, [[1, 2], [3, 5]]),
        ("1.5,2\n3,5\n", {}, [[1.5, 2], [3, 5]]),
        ("NA,NA\n3,5\n4,1\n", {}, [[np.nan, np.nan], [3, 5], [4, 1]]),
        (",0,1\n0,1.5,2\n1,3,5\n", {}, [[1.5, 2], [3, 5]]),
        ("id,0,1\nx,7,2\nx,3,5\n", {}, [[7, 2], [3, 5]]),
        ("code,a\nNORM,1\n1AVB,3\nIMI,4\n", {}, [[1], [3], [4]]),
        ("# a b\n  1.5   2\n 3\t5\n", {}, [[1.5, 2], [3, 5]]),
        ("a,on\n1,True\n3,FALSE\n", {}, [[1, 1], [3, 0]]),
        ("a,b\n-999.0,7\n2,ERR\n", {"missing_values": [-999, "ERR"]}, [[np.nan, 7], [2, np.nan]]),
    ],
)
def test_values(load, content, options, values):
    assert_array_equal(load(content, **options).split("predict").series, np.float32([values]))


def test_skipped_rows_are_reported_when_no_time_can_show_the_gap(load, caplog):
    assert_array_equal(load("a,b\n1,2\n,\n3,5\n").split("predict").series, [[[1, 2], [3, 5]]])
    assert "Empty rows within the data" in caplog.text


def test_encoding_flag_wins(load):
    assert load("Ток\n1\n2\n".encode("koi8-r"), encoding="koi8-r").schema.channels == ("Ток",)


def test_a_large_offset_keeps_float64(load):
    assert load(CLEAN).split("predict").series[0].dtype == np.float32
    values = load("a\n1000000000.25\n1000000000.5\n").split("predict").series[0]
    assert values[:, 0].tolist() == [1000000000.25, 1000000000.5]
