"""One list of genes in every common layout."""

import gzip

import numpy as np
import pytest

from gpu_epistasis import InputError
from gpu_epistasis.cohort.chromosomes import canonical
from gpu_epistasis.formats.tables.genes import read_gene_ranges

GENES = [("2", 50_000, 53_000, "AAA"), ("1", 1_000_000, 1_200_000, "BBB"), ("1", 9, 21, "CCC")]


def lines(pattern, header=""):
    rows = (
        pattern.format(chr=c, start=s, zero=s - 1, end=e, name=n, id=k + 1, middle=s + 5)
        for k, (c, s, e, n) in enumerate(GENES)
    )
    return header + "\n".join(rows).replace("|", "\t") + "\n"


BIOMART = "Gene stable ID,Gene start (bp),Gene end (bp),Chromosome/scaffold name,Gene name\n"
LAYOUTS = {
    "plink.txt": lines("{chr} {start} {end} {name}"),
    "from_r.txt": lines('"{id}" {chr} {start:g} {end:g} "{name}"', '"chr" "start" "end" "gene"\n'),
    "strand_fourth.txt": lines("{chr} {start} {end} + {name}"),
    "four.BED": lines("{chr}|{zero}|{end}|{name}", "browser hide all\ntrack name=genes\n"),
    "bed6.txt": lines("{chr}|{zero}|{end}|{name}|0|-"),
    "ucsc.txt": lines("{name}|{chr}|+|{zero}|{end}", "#name\tchrom\tstrand\ttxStart\ttxEnd\n"),
    "magma.loc": lines("{id}|{chr}|{start}|{end}|+|{name}"),
    "floats.loc": lines("{id}.0|{chr}.0|{start}.0|{end}.0|+|{name}"),
    "name_first.txt": lines("{name} {chr} {start} {end}"),
    "spaces.tsv": lines("{chr}|{start}|{end}|{name}", "Chromosome\tStart (bp)\tEnd (bp)\tGene\n"),
    "mart.csv": lines("ENSG{id},{start},{end},{chr},{name}", BIOMART),
    "mart.tsv": lines("ENSG{id}|{start}|{end}|{chr}|{name}", BIOMART.replace(",", "\t")),
    "biomaRt.txt": lines(
        "{name} {chr} {start} {end}", "hgnc_symbol chromosome_name start_position end_position\n"
    ),
    "ensembl.gtf": lines(
        '{chr}|x|gene|{start}|{end}|.|+|.|gene_id "G{id}"; gene_name "{name}";\n'
        '{chr}|x|exon|{start}|{middle}|.|+|.|gene_id "G{id}"; gene_name "{name}";',
        "#!genome-build x\n",
    ),
    "exons.gtf": lines(
        '{chr}|x|exon|{middle}|{end}|.|+|.|gene_id "{name}";\n'
        '{chr}|x|exon|{start}|{start}|.|+|.|gene_id "{name}";'
    ),
    "ncbi.gff3": lines(
        "{chr}|x|gene|{start}|{end}|.|+|.|ID=gene-{id};Name={name};Note=a%3Bb\n"
        "{chr}|x|mRNA|{start}|{middle}|.|+|.|ID=rna-{id};Parent=gene-{id}",
        "##gff-version 3\n",
    )
    + "##FASTA\n>1\nACGT\n",
}


def read(path):
    found = read_gene_ranges(path)
    chromosomes = np.array(list(map(canonical, found.chromosomes)))
    columns = chromosomes, found.starts, found.ends, found.names
    return list(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name, tmp_path):
    (tmp_path / name).write_text(LAYOUTS[name])
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(LAYOUTS[name].encode()))
    assert read(tmp_path / name) == read(tmp_path / f"{name}.gz") == GENES


@pytest.mark.parametrize(
    "pattern",
    ["{chr} {name} {start} {end}", "{start} {end} {chr} {name}", "{chr} {start} {end} +"],
)
def test_another_order_is_refused(pattern, tmp_path):
    (tmp_path / "genes").write_text(lines(pattern))
    with pytest.raises(InputError, match="chr, start, end and name"):
        read(tmp_path / "genes")


def test_rows_without_a_place_are_counted_and_ids_tell_genes_apart(tmp_path, caplog):
    (tmp_path / "genes").write_text(
        BIOMART + "E1,1,2,1,Y_RNA\nE2,3,4,2,Y_RNA\nE3,5,6,1,\nE4,,,,D\n"
    )
    assert [gene[3] for gene in read(tmp_path / "genes")] == ["Y_RNA:E1", "Y_RNA:E2", "E3"]
    assert "1 rows lack a chromosome, start or end, and are left out: 'D'" in caplog.text
