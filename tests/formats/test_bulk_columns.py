"""The fast reader either declines a file or reads it exactly as the general one does."""

import gzip
import random

import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.formats.tables import bulk_columns
from gpu_epistasis.formats.tables.bulk_columns import (
    NotPlainError,
    read_columns,
    read_general,
    read_plain,
)
from gpu_epistasis.formats.tables.table import open_table
from gpu_epistasis.formats.tables.values import ValueRules

KINDS = {0: "text", 1: "whole", 2: "number", 4: "text"}
HEADER = ["id", "pos", "beta", "unused", "allele"]
RULES = ValueRules(("-9", "1E3", "inf"))
ODD_CELLS = [
    "",
    " ",
    "NA",
    "na",
    "nA",
    "NaN",
    "-nan",
    "+nan",
    "nan(1)",
    ".",
    "#N/A",
    "#x",
    "null",
    "inf",
    "Inf",
    "-inf",
    "infinity",
    "1e999",
    "1e-999",
    "-0",
    "-9",
    "-9.0",
    "1e3",
    "1E3",
    "+1",
    "1.",
    ".5",
    "1e",
    "e1",
    "0x10",
    "1_0",
    "1d2",
    "1.000",
    "12.0",
    "1,5",
    "1,234",
    "1;2",
    "1e+05",
    "1.25e+01",
    "9e+20",
    "12345678901234567",
    "007",
    "1 000",
    " 1",
    "1 ",
    "a b",
    "-",
    '"1"',
    '"a',
    "'a'",
    "\\",
    "\t",
    "\r",
    "\x1a",
    "\x0c",
    "\0",
    "\xa0",
    "\u22121",
    "\ufeffa",
]


def outcome(read, path, *arguments):
    """Every value to the last bit, as text."""
    columns = read(open_table(path, ["id"]), *arguments)
    return {
        k: repr(c.to_pylist() if KINDS[k] == "text" else c.tolist()) for k, c in columns.items()
    }


def odd_file(rng):
    separator = rng.choice("\t\t, " * 3 + ";")
    rows = [[f"rs{i}", str(i), repr(rng.gauss(0, 1e-3)), "x", "A"] for i in range(8)]
    for _ in range(rng.choice([0, 1, 1, 2])):
        rng.choice(rows)[rng.randrange(5)] = rng.choice(ODD_CELLS)
    odd_rows = [HEADER, [], [""] * 5, ["#note"], ["#a", "1", "2", "3", "4"], rows[0][:4], ["  "]]
    for _ in range(rng.choice([0, 0, 1, 2])):
        rows.insert(rng.randrange(9), rng.choice([*odd_rows, [*rows[0], ""], [*rows[0], "y"]]))
    preamble = rng.choice([[]] * 6 + [[["#dispersion: 1"]], [["Title"], []], [["#a\r#b"]]])
    ending = rng.choice(["\n", "\n", "\r\n"] * 4 + ["\r"])
    text = ending.join(map(separator.join, [*preamble, HEADER, *rows])) + rng.choice(["", ending])
    data = text.encode(rng.choice(["utf-8"] * 8 + ["utf-8-sig", "utf-16"]))
    return rng.choice([data] * 6 + [gzip.compress(data), gzip.compress(data)[:-5]])


def test_the_fast_reader_never_differs(tmp_path, monkeypatch):
    rng = random.Random(1)
    path = tmp_path / "table"
    accepted = 0
    for _ in range(1200):
        path.write_bytes(data := odd_file(rng))
        monkeypatch.setattr(bulk_columns, "BLOCK_BYTES", rng.choice([40, 4096]))
        try:
            fast = outcome(read_plain, path, path, KINDS, RULES, 1)
        except (NotPlainError, InputError):
            continue
        assert fast == outcome(read_general, path, KINDS, RULES), data
        accepted += 1
    assert accepted > 240


@pytest.mark.parametrize("separator", "\t, ")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_ordinary_files_take_the_fast_reader(tmp_path, separator, pack):
    lines = ["#dispersion:1", "id pos beta unused allele", "001 1e+05 -nan x T", "NA NA 1e-3 x A"]
    text = "".join(line.replace(" ", separator) + "\r\n" for line in lines)
    (path := tmp_path / "table").write_bytes(pack(2 * text.encode()))
    columns = read_plain(open_table(path, ["id"]), path, KINDS, RULES, 2)
    assert columns[0].to_pylist() == ["001", "NA"] * 2
    np.testing.assert_array_equal(columns[1], [100_000, np.nan] * 2)
    np.testing.assert_array_equal(columns[2], [np.nan, 0.001] * 2)


def test_a_late_oddity_sends_the_whole_file_to_the_general_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk_columns, "BLOCK_BYTES", 1000)
    rows = [f"rs{i}\t{i}\t0.5\tx\tA\n" for i in range(700)]
    path = tmp_path / "table"
    path.write_text("".join(["\t".join(HEADER), "\n", *rows, '"z"\t1.000\t0.5\tx\tA\n']))
    columns = read_columns(open_table(path, ["id"]), path, KINDS, RULES, 2)
    assert columns[1].tolist() == [*range(700), 1000]
    path.write_text("".join(["\t".join(HEADER), "\n", *rows, "z\t1\t0.5\n"]))
    with pytest.raises(InputError, match="line 702: 3 cells"):
        read_columns(open_table(path, ["id"]), path, KINDS, RULES, 2)
