"""Opens the inputs of a finished scan again, and makes sure that they are the same."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpu_epistasis.analyses.nulls import fit_cohort_null
from gpu_epistasis.analyses.pairs.checking.leads import Study
from gpu_epistasis.analyses.pairs.execution.identity import data_facts
from gpu_epistasis.analyses.run import Run
from gpu_epistasis.cohort.cohort import Cohort, load_cohort
from gpu_epistasis.cohort.sources import open_source
from gpu_epistasis.errors import InputError
from gpu_epistasis.models.options import ModelOptions
from gpu_epistasis.option_values import flag_name
from gpu_epistasis.options import as_list, is_path
from gpu_epistasis.results.records.file import fingerprint
from gpu_epistasis.results.records.scan import ScanRecord

_GENOTYPES = ("bfile", "pfile", "vcf", "bgen", "gen", "genotypes")


def recorded_options(record: ScanRecord, prefix: str, given: Mapping[str, Any]) -> ModelOptions:
    """The run's own options, with its files where they are now. `given` ones take their place."""
    settings = record.options.as_dict() | {"memory": None}
    if not given.keys().isdisjoint(_GENOTYPES):
        settings |= dict.fromkeys(_GENOTYPES)
    elif not any(map(settings.get, _GENOTYPES)):
        raise InputError("The scan's genotypes were an array in Python. Give them again.")
    keywords = {}
    for declared in ModelOptions.flags():
        name = declared.name
        value = settings.get(name)
        if name in given or value is None:
            continue
        if any(isinstance(item, str) and item.startswith("<") for item in as_list(value)):
            raise InputError(f"The scan's {name} was an object in Python. Give it again.")
        if declared.metadata["flag"].metavar in ("FILE", "PREFIX"):
            paths = [_located(path, name, record, prefix) for path in as_list(value)]
            value = paths if isinstance(value, list) else paths[0]
        keywords[name] = value
    return ModelOptions(**{**keywords, **given})


def _located(value: str, name: str, record: ScanRecord, prefix: str) -> str:
    """A file or fileset, from here, from where the run was started, or from beside its results."""
    stem = str(Path(value))
    sizes = {
        str(Path(path)).removeprefix(stem): facts.bytes
        for path, facts in record.inputs.items()
        if str(Path(path)) == stem or str(Path(path)).startswith(f"{stem}.")
    }
    if not sizes:
        raise InputError(f"The scan's {flag_name(name)} {value} was no file. Give it again.")
    folder = Path(prefix).absolute().parent
    depth = len(Path(record.options.out or "").parent.parts)
    places = [Path(value), *(start / value for start in [folder, *folder.parents][depth:][:1])]
    places.append(folder / Path(value).name)

    def found(place: Path) -> tuple[int, int]:
        files = {Path(f"{place}{suffix}"): size for suffix, size in sizes.items()}
        present = [path for path in files if path.is_file()]
        return sum(path.stat().st_size == files[path] for path in present), len(present)

    best = max(places, key=found)
    if not any(found(best)):
        raise InputError(f"The scan's {flag_name(name)} {value} is not there. Give its new place.")
    return str(best)


def same_cohort(record: ScanRecord, options: ModelOptions, threads: int) -> Cohort:
    source = open_source(options)
    files = [path for path in (*source.files, *options.files()) if is_path(path)]
    known = list(record.inputs.values())
    for path in files:
        if known and Path(path).is_file() and fingerprint(path) not in known:
            raise InputError(
                f"{path} is not a file that the scan read: its fingerprint differs from those in "
                "run.json. Give the files as they were, or run the scan again."
            )
    cohort = load_cohort(options, threads, cases_suffice=True, source=source)
    facts = data_facts(cohort)
    changed = [name for name, value in facts.items() if record.identity.get(name, value) != value]
    if len(cohort.trait.values) != record.samples:
        changed.append("the number of samples")
    if len(cohort.genotypes.variant_rows) != record.variants:
        changed.append("the number of variants")
    if changed:
        raise InputError(
            f"These inputs are not as the scan had them, in {' and '.join(changed)}. Give the "
            "same ones, or run the scan again."
        )
    return cohort


def reopened_study(
    run: Run[ScanRecord], prefix: str, given: Mapping[str, Any], most_checked: int
) -> Study:
    """The run's record is that of a finished scan, which was written to `prefix`."""
    with run.timed("read"):
        options = recorded_options(run.record, prefix, given)
        cohort = same_cohort(run.record, options, run.threads)
    null = partial(fit_cohort_null, run, replace(options, adjust="full"), cohort)
    return Study(cohort, null, options.memory_bytes(), most_checked)
