"""The --columns table, which gives our names to other programs' columns."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_epistasis.cohort.options import TableSource
from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats.tables.table import open_table
from gpu_epistasis.options import is_path

_OUR_NAMES = re.compile(
    r"SNPID|CHR|POS|(Non_)?Effect_Allele|N_Samples|AF"
    r"|((robust_)?SE_)?Beta_(Marginal|G|G-.+|G_.+=.+)|(robust_)?Cov_Beta_G(-.+)?_G-.+"
    r"|(SNP|CHR|POS|EA|OA|EAF)[12]|N|BETA|SE",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Rename:
    ours: str
    theirs: str
    study: int | None  # None for every study that has the column
    where: str


def read_renames(source: TableSource | None, studies: Sequence[TableSource]) -> list[Rename]:
    if source is None:
        return []
    table = open_table(source, ("OURS", "THEIRS"), label="--columns")
    wanted = [table.require("OURS", "--columns"), table.require("THEIRS", "--columns")]
    file_column = table.find("FILE")
    ours, theirs, *files = table.read(wanted + ([] if file_column is None else [file_column]))
    renames = []
    for row, name in enumerate(ours.cells):
        where = f"{table.source}, line {ours.lines[row]}"
        if not _OUR_NAMES.fullmatch(name):
            raise InputError(
                f"{where}: {quoted(name)} is not a column that meta reads. OURS takes names such "
                "as SNPID, Effect_Allele, Beta_G, SE_Beta_G-sex or Cov_Beta_G_G-sex."
            )
        file = files[0].cells[row] if files else "*"
        study = None if file == "*" else _study_named(file, studies, where)
        renames.append(Rename(name, theirs.cells[row], study, where))
    return renames


def _study_named(name: str, studies: Sequence[TableSource], where: str) -> int:
    paths = {number: Path(study) for number, study in enumerate(studies) if is_path(study)}
    found = [n for n, path in paths.items() if os.path.realpath(path) == os.path.realpath(name)]
    found = found or [n for n, path in paths.items() if path.name == name]
    found = found or [n for n in range(len(studies)) if name == str(n + 1)]
    if len(found) != 1:
        raise InputError(
            f"{where}: {quoted(name, 200)} names {len(found) or 'none'} of the studies. "
            "FILE takes a study's path, its number, or * for all."
        )
    return found[0]
