"""Each rule for finding the delimiter and the header, with a case on either side of it."""

import pytest

from plants_lightning.datamodules.readers.table import delimiters, header
from plants_lightning.datamodules.readers.table.header import Body, Header
from plants_lightning.errors import InputError

ID_AND_TWO_VALUES = Body(3, [1, 2], ["p", "1.5", "2.5"])


def row(text):
    return text.split(",") if text else []


def rows(text):
    """Rows are separated by slashes."""
    return [row(line) for line in text.split("/")]


@pytest.mark.parametrize(
    ("line", "expected"), [("sep=;\n", ";"), ('"SEP=|"', "|"), ("sep=;x\n", None), ("a;b", None)]
)
def test_declared_delimiter(line, expected):
    assert delimiters.declared_delimiter(line) == expected


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("load/1,5/2,25/3", None, True),
        ("a,b/1,5/2,25", None, False),
        ("1,5/2,25", None, False),
        ("1,5/2,25", ",", True),
        ("title/7/1.5,2/2.5,3", None, False),
        ("a/b", ",", False),
    ],
)
def test_is_one_column_of_numbers(text, decimal, expected):
    assert delimiters.is_one_column_of_numbers(text.split("/"), decimal) is expected


def test_agreeing_rows():
    lines = ["title", "a;b", '"1;2";3', "4;5", "6;7;8"]
    assert delimiters.agreeing_rows(lines, ";") == 3
    assert delimiters.agreeing_rows(lines, ",") == 0


@pytest.mark.parametrize(
    ("text", "rival_rows", "expected"),
    [("a b/1  2/3\t4", 1, True), ("a b/1 2/3 4/5 6", 2, False), ("a b/New York/Rome 4", 0, False)],
)
def test_is_separated_by_spaces(text, rival_rows, expected):
    assert delimiters.is_separated_by_spaces(text.split("/"), rival_rows) is expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sep=|/a,b/1,2", "|"),
        ("1,5;2,5/3,5;4,5", ";"),
        ("a b/1 2", delimiters.WHITESPACE),
        ("load/1,5/2,5", delimiters.NO_DELIMITER),
        ("load/1.5/2.5", delimiters.NO_DELIMITER),
    ],
)
def test_the_delimiter_rules_in_order(text, expected):
    assert delimiters.find_delimiter(text.split("/"), None) == expected


def test_measure_body():
    table = rows("title/note/more/id,a,b,c/p,1,NA,/p,x,2,/q,3,?,//")
    assert header.measure_body(table, "f") == Body(4, [1, 2], row("q,3,?,"))
    with pytest.raises(InputError, match="f has no rows"):
        header.measure_body(rows(",/"), "f")


@pytest.mark.parametrize(
    ("text", "expected"),
    [("id,a,b/p,NA,2", 1), ("rate,50/p,1,2", 1), ("p,NA,/p,x,2/p,1,2", 2), ("id,a,b", None)],
)
def test_first_row_of_values(text, expected):
    assert header.first_row_of_values(rows(text), ID_AND_TWO_VALUES) == expected


def test_first_full_row():
    assert header.first_full_row(rows("title/,/a,b/x,y"), 2) == 2


@pytest.mark.parametrize(
    ("first", "data", "expected"),
    [
        ("0,1,2", "5,6.5,7", True),
        ("0,1,2", "5,6,7", False),
        (",0,1", "5,6,7", True),
        ("1,2,3", "5,6.5,7", False),
        ("0", "6.5", False),
    ],
)
def test_counts_from_zero(first, data, expected):
    assert header.counts_from_zero(row(first), row(data)) is expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("Site,,/t,a,b", 2), ("t,a,b/s,V,V", 1), ("a,b/(s),(V)", 1), ("title", None)],
)
def test_row_with_most_names(text, expected):
    assert header.row_with_most_names(rows(text), 3, "f") == expected


def test_a_tie_for_most_names_is_refused():
    with pytest.raises(InputError, match=r"row 1 .* and row 2 .*--data\.header_row"):
        header.row_with_most_names(rows("a,b/c,d"), 2, "f")


def test_candidate_rows():
    assert header.candidate_rows(rows("x,y//title/a,b/c,d/"), 2) == [5, 4]


@pytest.mark.parametrize(
    ("text", "width", "expected"),
    [("a,2", 2, True), ("1,NA", 2, False), ("a", 2, False), ("a", 1, True), ("sep=,", 2, False)],
)
def test_could_be_names(text, width, expected):
    assert header.could_be_names(row(text), width) is expected


@pytest.mark.parametrize(
    ("text", "expected"), [("2024-01-01,x,2", True), ("0,1,label", False), ("time,1,2", False)]
)
def test_starts_like_data(text, expected):
    assert header.starts_like_data(row(text)) is expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,0,1/p,5,6/p,7,8", True),
        ("p,0,1/p,5,6/p,5,6", False),
        ("o,0,1/p,5,6/q,7,8", False),
        (",0,1/p,5,6/p,7,8", False),
    ],
)
def test_has_own_words(text, expected):
    first, *below = rows(text)
    assert header.has_own_words(first, below, ID_AND_TWO_VALUES) is expected


@pytest.mark.parametrize(
    ("text", "expected"), [("id,0,1", True), ("id,1,2", True), ("id,2,3", False)]
)
def test_numbers_its_columns(text, expected):
    assert header.numbers_its_columns(row(text), ID_AND_TWO_VALUES) is expected


@pytest.mark.parametrize(("text", "expected"), [("?,?/NA,/1,2", 0), ("7/NA,/1,2", 1)])
def test_start_of_data(text, expected):
    assert header.start_of_data(rows(text), 2, 2) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-,(V),[A]", True), (",volt,amp", True), ("p,err,err", False), ("q,err,2", False)],
)
def test_describes_columns(text, expected):
    assert header.describes_columns(row(text), row("p,1,2"), ID_AND_TWO_VALUES) is expected


@pytest.mark.parametrize(
    ("text", "expected"), [("(kW),[m],-,", True), ("", True), ("(5),-", False), ("kW", False)]
)
def test_is_units(text, expected):
    assert header.is_units(row(text)) is expected


@pytest.mark.parametrize(
    ("text", "expected"), [("# a,b", "a,b"), ("#,a,b", "a,b"), ("#,a", "#,a"), ("", "")]
)
def test_without_comment_mark(text, expected):
    assert header.without_comment_mark(row(text), 2) == expected.split(",")


@pytest.mark.parametrize(
    ("text", "given", "expected"),
    [
        ("title/a,b/(s),(V)/1,2/3,4/5,6", None, Header(["a", "b"], 2, 4)),
        ("a,b/x,y/z,w", None, Header(["a", "b"], 1, 2)),
        ("a,b/0,1/2.5,3/4.5,5", None, Header(["0", "1"], 2, 3)),
        ("id,1,2/p,5,6/p,7,8", None, Header(["id", "1", "2"], 1, 2)),
        ("title/NA,NA/1,2/3,4", None, Header(["", ""], 0, 2)),
        ("5,6/1,2/3,4", 1, Header(["5", "6"], 1, 2)),
        ("a,b/1,2/3,4", 0, Header(["", ""], 0, 1)),
    ],
)
def test_the_header_rules_in_order(text, given, expected):
    assert header.find_header(rows(text), given, "f") == expected


@pytest.mark.parametrize("text", ["5,err/1,2/3,4", "o,5,6/p,1,2/p,3,4"])
def test_a_row_that_could_be_names_or_data_is_refused(text):
    with pytest.raises(InputError, match=r"row 1 .*header or data.*--data\.header_row"):
        header.find_header(rows(text), None, "f")
