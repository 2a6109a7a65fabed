"""Lists of genotyped samples: Oxford .sample, PLINK 2 .psam, or ids without a header."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_epistasis.arrays import strings
from gpu_epistasis.errors import InputError, quoted
from gpu_epistasis.formats import limits
from gpu_epistasis.formats.genotypes.source import Samples
from gpu_epistasis.formats.tables.dialect import header_key
from gpu_epistasis.formats.tables.table import Table, open_table
from gpu_epistasis.options import PathLike

_NOT_TRAITS = {"fid", "iid", "sid", "pat", "mat", "sex"}


@dataclass(frozen=True)
class SampleFile:
    samples: Samples
    trait: tuple[Path, list[str]] | None  # if the file has exactly one


def pop_type_row(table: Table) -> list[str] | None:
    """Remove and return the row under a .sample file's header: 0 for ids, else D, C, P or B."""
    header = table.header
    rows = table.head
    is_oxford = header and header_key(header[0]) in ("id_1", "id") and rows and rows[0][1][0] == "0"
    return rows.pop(0)[1] if is_oxford and set(rows[0][1]) <= set("0DCPB") else None


def read_sample_file(path: PathLike) -> SampleFile:
    table = open_table(path, ("ID_1", "ID_2", "ID", "FID", "IID"))
    types = pop_type_row(table)
    if table.header is None:
        family = 0 if table.width > 1 else None
        own = min(table.width - 1, 1)
        traits = [5] if table.width == 6 else []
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
    keys = listed.samples.keys()
    for forms in ([own for _, own in keys], ["_".join(key) for key in keys]):
        if embedded is not None and forms != embedded and sorted(forms) == sorted(embedded):
            first = int(np.argmax(np.array(forms, object) != np.array(embedded, object)))
            raise InputError(
                f"{sample} has the samples of {genotypes} in another order: number {first + 1} is "
                f"{quoted(forms[first])}, not {quoted(embedded[first])}. Keep the genotypes' order."
            )
    return listed
