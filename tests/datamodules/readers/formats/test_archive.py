import numpy as np
import pytest

from plants_lightning.datamodules.readers.formats.archive import read_archive
from plants_lightning.errors import InputError

TS = """\
# Données de Zoë
@problemName Fruit
@timeStamps false
@equalLength true
@classLabel true Banana Why?
@data
1,-2.5,3e-2:4,?,6:Why?
7,8,9:NaN,11,12:Banana
"""
ARFF = """\
% Données de Zoë: a relational @attribute, then @data
@relation Fruit
@attribute 'all steps' relational
@attribute a numeric
@attribute b numeric
@attribute c numeric
@end 'all steps'
@attribute class {Banana, Why?}
@data
'1,-2.5,3e-2\\n4,?,6',Why?
'7,8,9\\n?,11,12',Banana
"""
FLAT = "@relation r\n@attribute a numeric\n@attribute b REAL\n@attribute class {}\n@data\n{}\n"
VALUES = np.float32([[[1, 4], [-2.5, np.nan], [0.03, 6]], [[7, np.nan], [8, 11], [9, 12]]])


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / ("data.arff" if "@relation" in text else "data.ts")
        path.write_bytes(text.encode(encoding))
        return read_archive(path)

    return read


@pytest.mark.parametrize("text", [TS, ARFF], ids=["ts", "arff"])
@pytest.mark.parametrize(
    ("line_end", "encoding"),
    [("\n", "utf-8"), ("\r\n", "latin-1"), ("\n \n", "utf-8-sig"), ("\r", "utf-16")],
)
def test_values_and_label_spellings_survive(read, text, line_end, encoding):
    archive = read(text.replace("\n", line_end), encoding)
    np.testing.assert_array_equal(np.stack(archive.series), VALUES, strict=True)
    assert archive.labels == ["Why?", "Banana"]
    assert archive.classes == ("Banana", "Why?")


def test_labels_take_the_spelling_of_the_header(read):
    archive = read("@classLabel true 1.0 Up Zoe\u0308\n@data\n1,2:1\n3,4:up\n5,6:Zoë\n")
    assert archive.labels == ["1.0", "Up", "Zoë"]


def test_quoted_arff_labels_may_hold_commas(read):
    archive = read(FLAT.format("{'a, b',\"c d\",e}", "1,2,'a, b'\n3,4, \"c d\"\n5,6,e"))
    assert archive.labels == ["a, b", "c d", "e"] == list(archive.classes)
    assert archive.series[1].tolist() == [[3], [4]]


@pytest.mark.parametrize(
    "text",
    [
        "@equalLength false\n@classLabel true x\n@data\n1,2:x\n3:x\n",
        FLAT.format("string", "1,2,x\n3,?,x"),
    ],
)
def test_lengths_may_differ(read, text):
    archive = read(text)
    assert [values.tolist() for values in archive.series] == [[[1], [2]], [[3]]]
    assert archive.labels == ["x", "x"]


RELATIONAL = (
    "@relation r\n@attribute s relational\n@attribute a numeric\n@attribute b real\n@end s\n"
)


def flat_numbers(*names):
    attributes = "".join(f"@attribute {name} numeric\n" for name in names)
    return f"@relation r\n{attributes}@data\n1,2,-0.1\n3,4,?\n"


@pytest.mark.parametrize(
    "text", ["@classLabel false\n@data\n1,2:3,4\n", RELATIONAL + "@data\n'1,2\\n3,4'\n"]
)
def test_cases_may_have_no_label(read, text):
    archive = read(text)
    assert (archive.labels, archive.classes, archive.targets) == (None, (), None)
    assert archive.series[0].tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "@targetLabel true\n@data\n1,2:-0.1\n3,4:?\n",
        RELATIONAL + "@attribute age numeric\n@data\n'1,2',-0.1\n'3,4',?\n",
        flat_numbers("att1", "att2", "age"),
        flat_numbers("a", "b", "'Target'"),
    ],
)
def test_regression_targets_become_neither_classes_nor_values(read, text):
    archive = read(text)
    assert (archive.labels, archive.classes) == (None, ())
    np.testing.assert_array_equal(archive.targets, [[-0.1], [np.nan]], strict=True)
    assert np.stack(archive.series).tolist() == [[[1], [2]], [[3], [4]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@problemName p\n@data\n1,2:a\n", "does not declare its classes"),
        ("a,b\n1,2\n", "no @data line"),
        ("@classLabel false\n@data\n", "no series"),
        (TS.replace("11", "oops"), "Line 8 .*'oops' is not a number"),
        (TS.replace("11", "1e60"), "Line 8 .*infinite"),
        (TS.replace("11,", ""), "Line 8 .*channels differ in length"),
        (TS.replace(":NaN,11,12", ""), "Line 8 .*1 channels and line 7 has 2"),
        (TS.replace("7,8,9:NaN,", "7,8:"), "Line 8 .*2 steps and line 7 3"),
        (TS[:-4], "Line 8 .*'Ban' is not among"),
        (TS[:-10], "Line 8 .*does not end in a colon and a label"),
        (ARFF.replace("?,11,12", "11"), "Line 11 .*channels differ in length"),
        (FLAT.format("{x}", "1,x"), "Line 6 .*1 steps, the header 2"),
        ("@targetLabel true\n@data\n1,2:3\n1,2:inf\n", "Line 4 .*'inf' is not a finite number"),
        ("@targetLabel true\n@data\n1,2:high\n", "Line 3 .*'high' is not a finite number"),
        (flat_numbers("t1", "t2", "t3"), "regression target or the last step"),
        (FLAT.format("numeric", "1,2,3"), "regression target or the last step"),
        (FLAT.format("{x}", "u,2,x").replace("a numeric", "a string"), "not a time-series"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_both_formats_of_a_real_dataset_agree(real_data):
    name = "RacketSports_TRAIN"
    stem = real_data("uea/RacketSports", f"{name}.ts", f"{name}.arff") / name
    ts, arff = read_archive(f"{stem}.ts"), read_archive(f"{stem}.arff")
    np.testing.assert_allclose(ts.series, arff.series, atol=1e-4)
    assert ts.labels == arff.labels and ts.labels[0] == "Badminton_Smash"
