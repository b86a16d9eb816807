"""Matrix files as R, pandas, Octave, MATLAB, Fortran and spreadsheets write them."""

import datetime
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.sparse
from conftest import birth_death

Q = [[-4, 1.5, 2.5], [0.5, -2, 1.5], [3, 0.25, -3.25]]
ROWS = ["-4.0,1.5,2.5", "0.5,-2.0,1.5", "3.0,0.25,-3.25"]
VECTOR = [2.5, 4, 7]


def table(header, labels=("", "", ""), delimiter=","):
    lines = [f"{label},{row}".removeprefix(",") for label, row in zip(labels, ROWS, strict=True)]
    return "\n".join([header, *lines, ""]).replace(",", delimiter)


def read(tool, text=None, code=0, file="matrix", **keys):
    """The matrix with its warnings, or else the error."""
    if text is not None:
        Path(file).write_text(text, "utf-8")
    spec = birth_death(1, 2, parameters={"A": {"file": file, **keys}})
    found = tool.json("check", spec, code=code)
    return found["error"] if code else (found["parameters"]["A"], found["warnings"])


OCTAVE = """\
# Created by Octave 8.4.0
# name: full
# type: global matrix
# rows: 2
# columns: 3
 1 2 3
 4 5 6

# name: record
# type: scalar struct
# ndims: 2
 1 1
# length: 1
# name: full
# type: scalar
99

# name: ints
# type: int32 matrix
# ndims: 2
 2 3
  1
  4
  2
  5
  3
  6

# name: thin
# type: sparse matrix
# nnz: 2
# rows: 2
# columns: 3
2 1 4
1 3 0.5

# name: diagonal
# type: diagonal matrix
# rows: 2
# columns: 2
7
8

# name: shuffle
# type: permutation matrix
# size: 3
# orient: c
2
3
1

# name: tenths
# type: double_range
# base, limit, increment
0 0.29999999999999999 0.10000000000000001

# name: falling
# type: range
# base, limit, increment
5 0 -2

# name: one
# type: scalar
2.5
"""
MARKET = "%%MatrixMarket matrix "


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ('"V1" "V2" "V3"\n"1" 2.5 4 7\n', {}, VECTOR),
        ("V1 V2 V3\n1 2.5 4 7\n", {}, VECTOR),
        ('"1" 2.5 4 7\n', {}, VECTOR),
        ('"x"\n"1" 2.5\n"2" 4\n"3" 7\n', {}, VECTOR),
        ('"";"x"\n"1";2,5\n"2";4\n"3";7\n', {}, VECTOR),
        ('"V1","V2","V3"\n1,5,7\n2,6,8\n', {}, [[1, 5, 7], [2, 6, 8]]),
        ("     [,1]\n[1,]  2.5\n[2,]  4.0\n[3,]  7.0\n", {}, VECTOR),
        ("     [,1] [,2]\n[1,]  2.5    4\n     [,3]\n[1,]    7\n", {}, VECTOR),
        ("[1] 2.5 4.0\n[3] 7.0\n", {}, VECTOR),
        (",0\n0,2.5\n1,4.0\n2,7.0\n", {}, VECTOR),
        (",a,b,c\n17,2.5,4,7\n", {}, VECTOR),
        (table("regime,0.0,1.0,2.0", "012"), {}, Q),
        (table(",0.5,1.0,4.0", ["0.5", "1.0", "4.0"]), {}, Q),
        (table("Zustand,a,b,c", "123"), {}, Q),
        (table(",0,1,2", "012", " "), {}, Q),
        (table("Transition rate matrix", "abc", " "), {}, Q),
        (table("# a,b,c"), {}, Q),
        (table("0,1,2"), {"header": True}, Q),
        (table("0,1,2"), {"header": False}, [[0, 1, 2], *Q]),
        (table("", "012"), {"row_labels": True}, Q),
        (table(",x,y,z", "abc"), {"match": "position"}, Q),
        (table(",To A,To B,To C", ["from a", "from b", "from c"]), {}, Q),
        (",b,a\na,1,2\nb,3,4\n", {}, [[2, 1], [4, 3]]),
        (",1,0\n0,1,2\n1,3,4\n", {}, [[2, 1], [4, 3]]),
        (",arrival,service\ngold,1,2\nplain,3,4\n", {}, [[1, 2], [3, 4]]),
        ("1,2\n3,4\n", {"transpose": True}, [[1, 3], [2, 4]]),
        (",b,a\nunit,1/s,per s\na,1,2\nb,3,4\n", {}, [[2, 1], [4, 3]]),
        ("\uff15\uff0e\uff15,6\n", {}, [5.5, 6]),
        ("s1 -1,5\ns2 2,5\n", {}, [-1.5, 2.5]),
        ("   a  b\n0  5  6\n1  7  8\n", {}, [[5, 6], [7, 8]]),
        ("state,0,1,2\n0,2.5,4,7\n", {}, VECTOR),
        ("P\n0,1\n1,0\n", {}, [[0, 1], [1, 0]]),
        ("n,rate\n0,1.5\n1,2.0\n2,3.0\n", {}, [[0, 1.5], [1, 2], [2, 3]]),
        ("| a | b |\n|---|--:|\n| 5 | 6 |\n", {}, [5, 6]),
        (" 0.25D+01 4.0d0 0.7Q1 0.5-100\n", {}, [*VECTOR, 0.5e-100]),
        ('"1,200",3\n', {"decimal": "point"}, [1200, 3]),
        ('"1,200",3\n', {"decimal": "comma"}, [1.2, 3]),
        ('"1,200","0,5"\n', {}, [1.2, 0.5]),
        ("1,200;3\n", {}, [1.2, 3]),
        ("1.200,5;3\n", {"decimal": "comma"}, [1200.5, 3]),
        ("0,05\n1,5\n", {"decimal": "comma"}, [0.05, 1.5]),
        (f"{MARKET}array real general\n1 3\n2.5D+00\n+40.d-1\n7\n", {}, VECTOR),
        (f"{MARKET}coordinate real symmetric\n2 2 1\n2 1 2.5D-1\n", {}, [[0, 0.25], [0.25, 0]]),
        (OCTAVE, {"variable": "full"}, [[1, 2, 3], [4, 5, 6]]),
        (OCTAVE, {"variable": "ints"}, [[1, 2, 3], [4, 5, 6]]),
        (OCTAVE, {"variable": "thin"}, [[0, 0, 0.5], [4, 0, 0]]),
        (OCTAVE, {"variable": "diagonal"}, [[7, 0], [0, 8]]),
        (OCTAVE, {"variable": "shuffle"}, [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        (OCTAVE, {"variable": "tenths"}, [0, 0.1, 0.2, 0.3]),
        (OCTAVE, {"variable": "falling", "file": "a.mat"}, [5, 3, 1]),
        (OCTAVE, {"variable": "one"}, [2.5]),
        (" 2.50000000e+00 4.00000000e+00 7.00000000e+00\n", {"file": "ascii.mat"}, VECTOR),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_text_is_read(tool, text, keys, expected):
    assert read(tool, text, **keys) == (expected, [])


@pytest.mark.parametrize(
    ("text", "keys", "line", "words"),
    [
        (table("0,1,2"), {}, 1, "'header: true'"),
        ("0,1,2\n-3,1,2\n1,-2,1\n2,2,-4\n", {}, 1, "'header: true'"),
        ("0\n2.5\n4.0\n", {}, 1, "'header: true'"),
        (table("", "012"), {}, 2, "'row_labels: true'"),
        ("a b c\n1 2.5 4 7\n", {}, 2, "'row_labels: true'"),
        ("a,b,c\n0,5,7\n1,6,8\n", {}, 2, "'row_labels: true'"),
        (table(",a,b,d", "abc"), {}, 1, "row 'c' has no column and column 'd' has no row"),
        (table(",x,y,z", "abc"), {}, 1, "'match: position'"),
        ('5,6\n"3,400",7\n', {}, 2, "the quoted comma in '3,400' is ambiguous"),
        ("3,400\t7\n", {}, 1, "3400 or 3.400"),
        ("Rates\n1,5,7\n2,6,8\n", {}, 2, "'row_labels: true'"),
        ("0,5\n0,05\n", {}, 2, "one number or two"),
        ("NA\n1\n2\n", {}, 1, "is 'NA'"),
        ("a,NA,NA\nb,1,2\n", {}, 1, "is 'NA'"),
        ('5\n""\n6\n', {}, 2, "is empty"),
        ("a,b,c\n5,6,\n", {}, 2, "entry 3 of this row is empty"),
        ("a,b,c\n,5,6\n", {}, 2, "entry 1 of this row is empty"),
        ("$5,6\n$7,8\n", {}, 1, "is '$5'"),
        ("******* 2.0\n******* 3.0\n", {}, 1, "is '*******'"),
        (f"{MARKET}array real general\n%\n1 2\n1\n0,5\n", {}, 5, "'0,5'"),
        (f"{MARKET}array integer general\n1 2\n1\n2.5\n", {}, 4, "one integer number"),
        (f"{MARKET}coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", {}, 1, "mirror image"),
        (OCTAVE, {"variable": "record"}, 9, "'scalar struct'"),
        (OCTAVE.replace(" 4 5 6\n", ""), {"variable": "full"}, 2, "should have 6"),
        (OCTAVE.replace(" 4 5", " 4 NaN"), {"variable": "full"}, 7, "'NaN'"),
        (OCTAVE, {}, 15, "full, record, ints"),
        ("1,2\n", {"sheet": "a"}, 15, "'sheet' does not go with"),
        ("1,2\n", {"header": "maybe"}, 16, "true or false"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_text_is_refused(tool, text, keys, line, words):
    error = read(tool, text, code=2, **keys)
    assert words in error["message"]
    assert error["line"] >= line if error["file"] == "spec.yaml" else error["line"] == line


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1,2\n0,2,4\n", [[0, 1, 2], [0, 2, 4]]),
        ("1.200;3\n", [1.2, 3]),
        ("5,6,\n" * 3, [[5, 6]] * 3),
    ],
)
def test_a_slight_doubt_draws_a_warning(tool, text, expected):
    matrix, (warning,) = read(tool, text)
    assert (matrix, warning[:9]) == (expected, "matrix:1:")


def test_numpy_archives(tool):
    np.savez("a.npz", Q=Q, v=VECTOR)
    assert read(tool, file="a.npz", variable="v") == (VECTOR, [])


def test_matlab_7_3(tool):
    matrix = np.array(Q[:2])
    sparse = scipy.sparse.csc_array(matrix * (matrix > 1))
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file.create_group("#refs#")
        file["dense"], file["text"] = matrix.T, np.array([[104], [105]], np.uint16)
        group = file.create_group("sparse")
        group.update(data=sparse.data, ir=sparse.indices, jc=sparse.indptr.astype(np.uint64))
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        for name, kind in {"dense": "double", "sparse": "double", "text": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert read(tool, file="a.mat", variable="dense")[0] == Q[:2]
    assert read(tool, file="a.mat", variable="sparse")[0] == [[0, 1.5, 2.5], [0, 0, 1.5]]
    assert "class char" in read(tool, code=2, file="a.mat", variable="text")["message"]
    assert "one of dense, sparse, text." in read(tool, code=2, file="a.mat")["message"]


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")
    return {"file": "a.xlsx"}


def test_workbooks(tool):
    moves = [["Rates"], [], [None, None, "b", "a"], [None, "a", 1 / 3, 2], [None, "b", "3", 1e-20]]
    expected = [[2, 1 / 3], [1e-20, 3]]
    assert read(tool, **workbook(Moves=moves)) == (expected, [])
    both = workbook(Moves=[*moves, [], ["as of", datetime.date(2020, 1, 2)]], Other=[VECTOR])
    assert "one of Moves, Other" in read(tool, code=2, **both)["message"]
    assert read(tool, sheet="Other", **both) == (VECTOR, [])
    assert read(tool, sheet="Moves", cells="B3:D5", **both) == (expected, [])
    assert "is empty" in read(tool, code=2, sheet="Moves", cells="C4:D6", **both)["message"]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (None, "entry 2 of this row is empty"),
        ("=1-A2", "cell B2 has a formula, but no calculated value"),
        (datetime.date(2020, 1, 2), "cell B2 holds the date"),
        (True, "cell B2 holds TRUE"),
        ("#DIV/0!", "is '#DIV/0!'"),
    ],
)
def test_bad_cells(tool, cell, words):
    error = read(tool, code=2, **workbook(A=[[5, 6], [7, cell]]))
    assert (error["file"], error["line"], words in error["message"]) == ("a.xlsx[A]", 2, True)


@pytest.mark.parametrize("calculated", [True, False])
def test_the_stored_value_of_a_formula_counts_only_if_it_was_calculated(tool, calculated):
    workbook(A=[[5, "=A1+1"]])
    with zipfile.ZipFile("a.xlsx") as old, zipfile.ZipFile("b.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>")
            new.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if calculated else part)
    found = read(tool, code=0 if calculated else 2, file="b.xlsx")
    assert found == ([5, 6], []) if calculated else "no calculated value" in found["message"]


def test_a_missing_library_is_named(tool, monkeypatch):
    monkeypatch.setattr("ldqbd_cli.spec.formats.arrays.find_spec", lambda _: None)
    assert "pip install openpyxl" in read(tool, code=2, **workbook(A=[VECTOR]))["message"]
    Path("a.mat").write_bytes(b"MATLAB 7.3".ljust(512, b"\0") + b"\x89HDF")
    assert "pip install h5py" in read(tool, code=2, file="a.mat")["message"]
