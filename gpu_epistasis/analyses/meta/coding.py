"""How each study coded the exposure, and whether the studies' estimates mean the same thing."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpu_epistasis.analyses.meta.study import Study, require_agreement
from gpu_epistasis.errors import examples, quoted
from gpu_epistasis.formats.tables.dialect import looks_numeric
from gpu_epistasis.results.records.sources import ExposureRecord

logger = logging.getLogger(__name__)

_LIKELY_SD_RATIO = 2.0
_RERUN = "Their estimates cannot be pooled: fit them again with one coding of the exposure."


@dataclass(frozen=True)
class Coding:
    """None stands for unknown."""

    kind: str | None = None
    levels: tuple[str, ...] | None = None  # as `level_key`s, baseline first
    centre: float | None = None
    values: tuple[str, ...] | None = None  # the two numbers that a binary exposure took in the fit
    model: str | None = None


@dataclass(frozen=True)
class SharedCoding:
    """Both are None unless every study has a record."""

    exposure: ExposureRecord | None
    model: str | None


def is_number(label: str) -> bool:
    return looks_numeric(label) and "," not in label


def level_key(level: object) -> str:
    """One spelling for 1 and 1.0, and for "Ex smoker" and the ex_smoker of a column's name."""
    text = str(level)
    return f"{float(text):.12g}" if is_number(text) else re.sub(r"\s", "_", text).casefold()


def level_coding(kind: str, levels: Iterable[object], centre: float, model: str | None) -> Coding:
    """As in gxe and GEM, a binary exposure of numbers keeps them; other levels are indicators."""
    keys = tuple(map(level_key, levels))
    values = keys if kind == "binary" and all(map(is_number, keys)) else ("0", "1")
    return Coding(kind, keys or None, centre, values if len(keys) == 2 else None, model)


def recorded_coding(study: Study) -> Coding | None:
    exposure = study.record.exposure
    if exposure is None:
        return None
    centre = float(f"{exposure.centre:.9g}")
    model = study.record.model
    if (study.record.formula or "").startswith("rank_normal("):
        model = f"{model}, rank-normal"
    return level_coding(exposure.kind, exposure.levels or (), centre, model)


def header_coding(study: Study, terms: Sequence[str]) -> Coding:
    return Coding(values=header_values(study, terms).get(terms[0]) if len(terms) == 1 else None)


def header_values(study: Study, terms: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The two values of each binary term. GEM fits these numbers, and names its strata by them."""
    fitted = [name[len("Beta_G-") :] for name in study.names if name.startswith("Beta_G-")]
    found = defaultdict(set)
    for name in study.names:
        for term, value in _stratum(name, fitted).items():
            found[term].add(level_key(value))
    return {term: tuple(sorted(found[term], key=float)) for term in terms if len(found[term]) == 2}


def _stratum(column: str, terms: Sequence[str]) -> dict[str, str]:
    """From N_[<trait>_]<E1>_<E2>_[<y>_]<e1>_<e2>, which names only the discrete terms."""
    start, *words = column.split("_")
    for count in range(1, len(words)):
        if start != "N" or not is_number(words[-count]):
            break
        stem = "_" + "_".join(words[:-count])
        named = []
        for term in reversed(terms):
            if stem.endswith(f"_{term}"):
                stem = stem.removesuffix(f"_{term}")
                named.append(term)
        if named and len(named) + bool(stem) == count:
            return dict(zip(named, reversed(words), strict=False))
    return {}


def _compare_units(studies: Sequence[Study]) -> None:
    spreads = {study.name: study.record.exposure_sd for study in studies}
    known = {name: sd for name, sd in spreads.items() if sd is not None}
    differ = bool(known) and max(known.values()) > _LIKELY_SD_RATIO * min(known.values())
    logger.log(
        logging.WARNING if differ else logging.INFO,
        "The exposure's unit is unknown, and must be the same in every study. Its standard "
        "deviation %s %s.",
        "differs widely:" if differ else "is",
        ", ".join(f"{sd:.3g} in {name}" for name, sd in known.items()) or "not recorded",
    )


def shared_coding(
    studies: Sequence[Study], codings: Sequence[Coding], terms: Sequence[str]
) -> SharedCoding:
    """Refuse studies that differ, warn of those that may, and give run.json's entries."""
    model = require_agreement(
        studies, [c.model for c in codings], "their model", "Their effects have different scales."
    )
    kind = require_agreement(studies, [c.kind for c in codings], "the kind of exposure", _RERUN)
    levels = require_agreement(
        studies,
        [c.levels and (c.levels[0], *sorted(c.levels[1:])) for c in codings],
        "the exposure's levels (baseline first)",
        _RERUN,
    )
    centre = require_agreement(
        studies, [c.centre for c in codings], "the number subtracted from the exposure", _RERUN
    )
    require_agreement(
        studies, [c.values for c in codings], "the exposure's two values in the fit", _RERUN
    )
    strata = [header_values(study, terms) for study in studies]
    for term in terms:
        values = [found.get(term) for found in strata]
        require_agreement(studies, values, f"the two values of {quoted(term)}", _RERUN)
    if unknown := [study.name for study in studies if study.record.exposure is None]:
        logger.warning(
            "The exposure's coding is unknown for %s: no run record says how it was coded. The "
            "pool is valid only if all studies share its origin, scale and baseline, and the "
            "trait's scale.",
            ", ".join(unknown),
        )
        return SharedCoding(None, None)
    if kind == "continuous":
        _compare_units(studies)
    if levels:
        logger.info("Every study has the levels %s (baseline first).", examples(levels, 20))
    first = studies[0].record.exposure
    assert first is not None
    exposure = ExposureRecord(
        name=first.name, kind=str(kind), columns=list(terms), levels=levels, centre=centre or 0.0
    )
    return SharedCoding(exposure, model)
