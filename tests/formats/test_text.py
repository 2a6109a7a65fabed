"""Text is read in blocks, whose edges must change nothing."""

import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.formats import text
from gpu_epistasis.formats.genotypes.plink1 import read_bim

PIECES = ["a b", "1\t2", " c ", "", "  ", "\u00e9", "x" * 40, "d\x0ce", "f\u2028g"]


@pytest.mark.parametrize("block", [1, 2, 7, 64, 2**16])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_lines_keep_their_numbers(tmp_path, block, ending, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", block)
    rng = np.random.default_rng(block)
    for last in ("", ending):
        lines = rng.choice(PIECES, 200, p=[0.5, 0.3, 0.08, *[0.02] * 6]).tolist()
        (tmp_path / "f").write_bytes((ending.join(lines) + last).encode())
        expected = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        assert list(text.numbered_lines(tmp_path / "f", 40)) == expected


@pytest.mark.parametrize("block", [1, 5, 2**16])
@pytest.mark.parametrize(("line", "fault"), [("x" * 11, "longer than 10"), ("a\0", "binary data")])
def test_a_faulty_line_is_named(tmp_path, block, line, fault, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", block)
    (tmp_path / "f").write_text("good\n" * 20 + line + "\ngood\n")
    with pytest.raises(InputError, match=f"line 21: {fault}"):
        list(text.numbered_lines(tmp_path / "f", 10))


def test_a_short_line_is_not_made_up_for_by_a_long_one(tmp_path):
    (tmp_path / "f.bim").write_text("1 a 0 1 A G\n1 b 0 2 A\n1 c 0 3 A G T\n1 d 0 4 A G\n")
    with pytest.raises(InputError, match="line 2: 5 columns, where 6"):
        read_bim(tmp_path / "f.bim")
