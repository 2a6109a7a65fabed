"""Studies with effects per exposure group, which can be put into any coding of those groups."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gpu_epistasis.analyses.meta.coding import Coding, is_number, level_coding, level_key
from gpu_epistasis.analyses.meta.study import Study
from gpu_epistasis.errors import InputError, examples, quoted

GROUP_COLUMN = re.compile(r"Beta_G_(.+?)=(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Groups:
    exposure: str
    labels: list[str]  # as in the study's columns, baseline first
    coding: Coding

    @property
    def terms(self) -> list[str]:
        if self.coding.kind == "binary":
            return [self.exposure]
        return [f"{self.exposure}_{label}" for label in self.labels[1:]]

    @property
    def origin_and_unit(self) -> tuple[float, float]:
        first, second = map(float, self.coding.values or (0, 1))
        return first - (self.coding.centre or 0.0), second - first


def code_groups(
    studies: Sequence[Study],
    recorded: Mapping[Study, Coding | None],
    joint_terms: Mapping[Study, list[str]],
) -> dict[Study, Groups]:
    """Follow the recorded coding, above all that of the studies with joint estimates."""
    known = [coding for study in (*joint_terms, *studies) if (coding := recorded[study])]
    centres = [coding.centre for study in joint_terms if (coding := recorded[study])]
    baseline = next((coding.levels[0] for coding in known if coding.levels), None)
    categorical = bool(known) and known[0].kind == "categorical"
    groups = {}
    for study in studies:
        exposure, labels = _labels(study)
        first = _baseline(study, exposure, labels, baseline, next(iter(joint_terms.values()), []))
        baseline = baseline or level_key(first)
        labels = [first, *(label for label in labels if label != first)]
        kind = "categorical" if categorical or len(labels) > 2 else "binary"
        centre = next(iter(centres), None) or 0.0
        model = (recorded[study] or Coding()).model
        groups[study] = Groups(exposure, labels, level_coding(kind, labels, centre, model))
    return groups


def _labels(study: Study) -> tuple[str, list[str]]:
    found = [match for match in map(GROUP_COLUMN.fullmatch, study.names) if match]
    distinct = len({level_key(match[2]) for match in found}) == len(found)
    if len(found) < 2 or len({match[1].casefold() for match in found}) > 1 or not distinct:
        raise InputError(
            f"{study.name}: the stratified form needs a column Beta_G_<E>=<level> for each of two "
            f"or more levels of one exposure, but it has {examples(m[0] for m in found) or 'none'}"
            ". They come from gxe --stratified, or from --columns."
        )
    return found[0][1], [match[2] for match in found]


def _baseline(
    study: Study, exposure: str, labels: list[str], known: str | None, joint_terms: list[str]
) -> str:
    chosen = [label for label in labels if level_key(label) == known]
    if not chosen and joint_terms and len(labels) > 2:
        named = {term.casefold() for term in joint_terms}
        chosen = [label for label in labels if f"{exposure}_{label}".casefold() not in named]
    if not chosen and all(map(is_number, labels)):
        chosen = [min(labels, key=float)]
    if not chosen and joint_terms and known is None:
        raise InputError(
            f"{study.name}: which of {examples(labels)} is the other studies' baseline? With "
            f"--columns, call that group {quoted(f'Beta_G_{exposure}=0')} and the other "
            f"{quoted(f'Beta_G_{exposure}=1')}, and their SE_ columns likewise."
        )
    return (chosen or labels)[0]
