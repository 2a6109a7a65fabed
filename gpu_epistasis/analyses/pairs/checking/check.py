"""`check`: the checks of a finished scan's leads."""

import shutil
from dataclasses import fields, replace
from pathlib import Path

from gpu_epistasis.analyses.pairs.checking.dense import dense_genotypes
from gpu_epistasis.analyses.pairs.checking.inputs import reopened_study
from gpu_epistasis.analyses.pairs.checking.leads import check_leads, joined_by_r2
from gpu_epistasis.analyses.pairs.checking.options import CheckOptions
from gpu_epistasis.analyses.pairs.report import CheckResult, write_loci
from gpu_epistasis.analyses.pairs.results.loci_table import Loci
from gpu_epistasis.analyses.run import Run, amend_run
from gpu_epistasis.models.options import MixedOptions
from gpu_epistasis.options import takes_options
from gpu_epistasis.results.records.scan import ScanRecord
from gpu_epistasis.results.saved import SavedRun

_REWRITTEN = (".loci.tsv", ".checks.tsv", ".check.log", ".run.json")


@takes_options(CheckOptions)
def check(options: CheckOptions) -> CheckResult:
    """Check the leads of a finished scan for other explanations, and add the verdicts to its files.

    The scan's inputs are found through its run.json; name those that have moved. The result has
    the tables `loci` and `checks`.

    Example
    -------
    >>> _ = scan(bfile="study", screen="glm", no_checks=True, out="result")
    >>> verdicts = check("result").loci[["SNP1", "SNP2", "P", "P_CHECKED", "VERDICT"]]
    """
    saved = SavedRun(options.results, {"scan": ScanRecord, "merge": ScanRecord})
    loci = Loci.read(saved)
    names = [declared.name for declared in fields(MixedOptions)]
    given = {name: getattr(options, name) for name in names if options.given(name)}
    record = saved.record
    record.warnings = [text for text in record.warnings if "gpu-epistasis check" not in text]
    in_place = replace(options, out=options.out or saved.prefix)
    with amend_run("check", record, in_place, saved.suffixes()) as run:
        study = reopened_study(run, saved.prefix, given, options.check_top)
        if options.dense is not None:
            dense = dense_genotypes(options.dense, study.cohort.genotypes.samples)
            run.add_inputs(*dense.source.files)
            study = replace(study, dense=dense)
        if not record.joined_by_r2:
            loci = joined_by_r2(run, loci, study.cohort)
        checked = check_leads(run, loci, study)
        _copy_the_rest(saved, run)
        write_loci(run, checked)
        return CheckResult(record, checked.loci.columns, checked.steps)


def _copy_the_rest(saved: SavedRun[ScanRecord], run: Run[ScanRecord]) -> None:
    """Under another prefix, the result is a whole run too."""
    assert run.staging is not None
    if Path(run.staging.prefix).resolve() == Path(saved.prefix).resolve():
        return
    for suffix in saved.suffixes():
        if suffix not in _REWRITTEN and Path(saved.prefix + suffix).is_file():
            shutil.copyfile(saved.prefix + suffix, run.staging.stage(suffix))
