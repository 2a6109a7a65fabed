import gzip

import pandas as pd
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.formats.tables.gene_sets import is_set_file, read_gene_pairs, read_sets


@pytest.fixture
def write(tmp_path):
    def written(content):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written


@pytest.mark.parametrize(
    "content",
    [
        "A\nrs1\nrs2\nEND\n\nB\nEND\n",
        "A rs1 rs2 END B END",
        "# made by hand\r\nA\trs1\trs2\tEND\r\nB\tend\t\t\r\n",
        '"A"\n"rs1"\n"rs2"\n"END"\n"B"\n"END"\n',
        "A,\nrs1,\nrs2,\nEND,\n,\nB,\nEND,\n",
        "A rs1 rs2 END\nB END\n".encode("utf-16"),
        gzip.compress(b"A rs1 rs2 END\nB END\n", mtime=0),
    ],
)
def test_layouts_of_a_set_file(write, content):
    assert is_set_file(write(content))
    assert read_sets(write(content)) == {"A": ["rs1", "rs2"], "B": []}


def test_a_header_with_end_is_no_set_file(write):
    assert not is_set_file(write("GENE CHR START END\nA 1 5 9\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A\nrs1\nEND\nB\nrs2\n", "'B' has no END"),
        ("A rs1 END\nA rs2 END\n", "line 2: 'A' names a second set"),
        ("A rs1 END\nEND\n", "line 2: 'END' closes no set"),
    ],
)
def test_damaged_set_files(write, content, message):
    assert is_set_file(write(content))
    with pytest.raises(InputError, match=message):
        read_sets(write(content))


@pytest.mark.parametrize(
    "content",
    [
        "A B\nB C\n",
        "A,B,\nB,C,\n",
        "gene1,gene2\nA,B\nB,C\n",
        "P\tGENE2\tGENE1\n0.1\tB\tA\n0.2\tC\tB\n",
    ],
)
def test_layouts_of_a_pair_list(write, content):
    assert read_gene_pairs(write(content), {"A", "B", "C"}) == [("A", "B"), ("B", "C")]


def test_genes_may_be_named_like_the_header(write):
    assert read_gene_pairs(write("gene1 gene2\n"), {"gene1", "gene2"}) == [("gene1", "gene2")]
    frame = pd.DataFrame({"GENE1": ["gene2"], "GENE2": ["gene1"]})
    assert read_gene_pairs(frame, {"gene1", "gene2"}) == [("gene2", "gene1")]


def test_a_header_is_not_taken_for_genes_named_in_another_case(write):
    content = "GENE1\tGENE2\tP\ngene1\tgene2\t0.1\n"
    assert read_gene_pairs(write(content), {"gene1", "gene2"}) == [("gene1", "gene2")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A B C\n", "two names a line"),
        ("GENE1\tGENE2\nA\tB\nA\t\n", "line 3.*name is missing"),
        ("GENE1 GENE2\n", "no rows"),
    ],
)
def test_bad_pair_lists(write, content, message):
    with pytest.raises(InputError, match=message):
        read_gene_pairs(write(content), {"A", "B", "C"})
