"""Lists of genotyped samples: Oxford .sample, PLINK 2 .psam, or ids without a header."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_epistasis.arrays import strings
from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.genotypes.source import Samples
from gpu_epistasis.formats.tables.dialect import header_key
from gpu_epistasis.formats.tables.table import Table, open_table
from gpu_epistasis.formats.text import plain_name
from gpu_epistasis.options import PathLike, is_path

logger = logging.getLogger(__name__)

_NOT_TRAITS = {"fid", "iid", "sid", "pat", "mat", "sex", ""}


@dataclass(frozen=True)
class SampleFile:
    samples: Samples
    trait: tuple[Path, list[str]] | None  # if the file has exactly one


def is_pedigree_file(source: object) -> bool:
    return is_path(source) and plain_name(source).endswith((".psam", ".fam"))


def psam_cells(cells: Sequence[str], is_sex: bool = False) -> list[str]:
    """With NA for what a .psam or .fam file means as missing: NONE, or an unknown sex."""
    unknown = {"NONE"}
    if is_sex and not {"2", "F", "f"}.isdisjoint(cells):
        unknown |= {"0", "U", "u"}
    return ["NA" if cell in unknown else cell for cell in cells]


def pop_type_row(table: Table) -> list[str] | None:
    """Remove and return the row under a .sample file's header: 0 for ids, else D, C, P or B."""
    header = table.header
    rows = table.head
    is_oxford = header and header_key(header[0]) in ("id_1", "id") and rows and rows[0][1][0] == "0"
    return rows.pop(0)[1] if is_oxford and set(rows[0][1]) <= set("0DCPB") else None


def read_sample_file(path: PathLike) -> SampleFile:
    table = open_table(path, ("ID_1", "ID_2", "ID", "FID", "IID"))
    table.allows_extra_cells = is_pedigree_file(path)
    types = pop_type_row(table)
    if table.header is None:
        family = 0 if table.width > 1 else None
        own = min(table.width - 1, 1)
        traits = [5] if table.width == 6 or (table.width > 6 and is_pedigree_file(path)) else []
    else:
        found = table.find("IID", "ID_2", "ID", "ID_1")
        own = table.require("IID") if found is None else found
        family = table.find("FID", "ID_1")
        traits = [i for i, name in enumerate(table.header) if header_key(name) not in _NOT_TRAITS]
        if types is not None or table.find("IID") is None:
            traits = [i for i, kind in enumerate(types or ()) if kind in "PB"]
    traits = traits if len(traits) == 1 else []
    chunks = table.chunks([own, own if family is None else family, *traits], limits.MAX_SAMPLES + 1)
    columns = next(chunks, None)
    if columns is None:
        raise InputError(f"{path}: the file lists no sample.")
    ids, families, *trait = columns
    samples = Samples(
        strings(["0"] * len(ids.cells) if family in (None, own) else families.cells),
        strings(ids.cells),
    )
    samples.check(path)
    return SampleFile(samples, (Path(path), list(trait[0].cells)) if trait else None)


def identify_samples(
    genotypes: Path, embedded: list[str] | None, count: int, sample: PathLike | None
) -> SampleFile:
    """The samples of --sample, which must agree with any ids in the genotype file; or those ids."""
    if sample is None:
        if embedded is None:
            raise InputError(f"{genotypes} holds no sample ids. Give them with --sample FILE.")
        samples = Samples(strings(["0"] * count), strings(embedded))
        samples.check(genotypes)
        return SampleFile(samples, None)
    listed = read_sample_file(sample)
    if len(listed.samples) != count:
        raise InputError(
            f"{sample} lists {len(listed.samples):,} samples, but {genotypes} has {count:,}. "
            "Give the sample file that belongs to it."
        )
    if embedded is not None:
        check_order(listed.samples, embedded, str(sample), str(genotypes))
    return listed


def check_order(listed: Samples, embedded: Sequence[str], source: str, genotypes: str) -> None:
    """A list may rename samples, but an id that both sides have must be in the same place."""
    keys = listed.keys()
    ids = [own for _, own in keys]
    spellings = [
        (ids, embedded),
        ([f"{family}_{own}" for family, own in keys], embedded),
        ([f"{own}_{own}" for own in ids], embedded),
        (ids, [name.partition("_")[2] or name for name in embedded]),
    ]
    # The spelling in which most ids are on both sides, and the earliest of equals.
    ours, theirs = max(spellings, key=lambda pair: len(set(pair[0]) & set(pair[1])))
    known = set(theirs)
    shared = [row for row, name in enumerate(ours) if name in known]
    moved = [row for row in shared if ours[row] != theirs[row]]
    if not moved:
        return
    first = moved[0]
    problem = f"{source} has {len(moved):,} of the samples of {genotypes} in another order"
    example = f"number {first + 1} is {quoted(ids[first])}, not {quoted(embedded[first])}"
    # Serial numbers in a file without real ids can equal some real ones by chance.
    if 2 * len(shared) < len(ours) and all(ours[row].isdigit() for row in shared):
        mend = "The list is taken to rename the samples, row by row."
        logger.warning(
            "%s: %s. %s", problem, example, mend, extra={"anonymous": f"{problem}. {mend}"}
        )
        return
    raise InputError(f"{problem}: {example}. List them in the genotypes' order.")
