"""Which columns hold a study's gene-environment estimates: joint ones, or effects per group."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from gpu_epistasis.analyses.meta.coding import (
    SharedCoding,
    header_coding,
    recorded_coding,
    shared_coding,
)
from gpu_epistasis.analyses.meta.groups import GROUP_COLUMN, Groups, code_groups
from gpu_epistasis.analyses.meta.study import Study, require_agreement
from gpu_epistasis.arrays import Floats
from gpu_epistasis.errors import InputError
from gpu_epistasis.stats import pooling
from gpu_epistasis.stats.pooling import Estimates

_TERM = re.compile(r"Beta_G-(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Form:
    """Column names, in the order of the pool's terms or groups."""

    groups: Groups | None  # None for joint estimates
    betas: list[str]
    errors: list[str]
    covariances: dict[tuple[int, int], str]
    marginal: list[str]  # the estimate and its SE, or nothing

    @property
    def columns(self) -> list[str]:
        return [*self.betas, *self.errors, *self.covariances.values(), *self.marginal]

    def estimates(self, columns: Mapping[str, Floats]) -> dict[str, Estimates]:
        betas, errors = ([columns[name] for name in names] for names in (self.betas, self.errors))
        joint = pooling.independent(betas, errors)
        for (i, j), name in self.covariances.items():
            joint.covariance[i, j] = joint.covariance[j, i] = columns[name]
        if self.groups is not None:
            joint = pooling.from_groups(joint, *self.groups.origin_and_unit)
        if self.marginal:
            marginal = pooling.independent(*([columns[name]] for name in self.marginal))
        else:
            marginal = pooling.without_interactions(joint)
        return {"marginal": marginal, "interaction": joint.interactions(), "joint": joint}


def plan_forms(
    studies: Sequence[Study], wanted: list[str], stratified: bool, robust: bool
) -> tuple[list[str], list[Form], SharedCoding]:
    """The pool's interaction terms, each study's form, and the coding that they share."""
    joint = {
        s: found for s in studies if (found := _joint_terms(s, wanted, stratified)) is not None
    }
    recorded = {study: recorded_coding(study) for study in studies}
    groups = code_groups([s for s in studies if s not in joint], recorded, joint)
    if wanted and groups:
        name = next(iter(groups)).name
        raise InputError(f"--terms does not apply to {name}, which has only effects per group.")
    terms = joint | {study: own.terms for study, own in groups.items()}
    codings = {study: recorded[study] or header_coding(study, joint[study]) for study in joint}
    codings |= {study: own.coding for study, own in groups.items()}
    shared = terms[studies[0]]
    coding = shared_coding(studies, [codings[study] for study in studies], shared)
    require_agreement(
        studies,
        [sorted(term.casefold() for term in terms[study]) for study in studies],
        "their interaction terms",
        "If only the names differ, match them with --columns; to pool some, name them in --terms.",
    )
    forms = [
        _form(study, _order(terms[study], shared), terms[study], groups.get(study), robust)
        for study in studies
    ]
    return shared, forms, coding


def _joint_terms(study: Study, wanted: list[str], stratified: bool) -> list[str] | None:
    """None for a study that is read by its groups."""
    terms = [match[1] for match in map(_TERM.fullmatch, study.names) if match]
    has_groups = any(map(GROUP_COLUMN.fullmatch, study.names))
    has_covariance = any("cov_beta_g_g-" in name.casefold() for name in study.names)
    if stratified or (has_groups and not has_covariance):
        return None
    study.require(
        "Beta_G",
        mend="GEM writes it with --output-style meta. For another program, use --columns. "
        "Effects per group are named Beta_G_<E>=<level> and SE_Beta_G_<E>=<level>.",
    )
    terms = list(dict.fromkeys(wanted)) or terms
    for term in terms or ["<E>"]:
        study.require(f"Beta_G-{term}")
    return terms


def _order(own: list[str], shared: list[str]) -> list[int]:
    """Where a study has each of the pool's terms."""
    if sorted(own) != sorted(shared):
        own, shared = ([term.casefold() for term in terms] for terms in (own, shared))
    return [own.index(term) for term in shared]


def _form(
    study: Study, order: list[int], terms: list[str], groups: Groups | None, robust: bool
) -> Form:
    def spread(*names: str) -> str:
        mend = ""
        if robust and any(map(study.has, names)):
            mend = "Fit the study with --robust, or pool without it."
        elif not robust and any(study.has(f"robust_{name}") for name in names):
            mend = "It has the sandwich column: pass --robust."
        prefix = "robust_" if robust else ""

        return study.require(*(prefix + name for name in names), mend=mend)

    covariances = {}
    if groups is None:
        effects = ["G", *(f"G-{terms[k]}" for k in order)]
        for (i, a), (j, b) in combinations(enumerate(effects), 2):
            covariances[i, j] = spread(f"Cov_Beta_{a}_{b}", f"Cov_Beta_{b}_{a}")
    else:
        labels = [groups.labels[0], *(groups.labels[1 + k] for k in order)]
        effects = [f"G_{groups.exposure}={label}" for label in labels]
    return Form(
        groups=groups,
        betas=[f"Beta_{effect}" for effect in effects],
        errors=[spread(f"SE_Beta_{effect}") for effect in effects],
        covariances=covariances,
        marginal=["Beta_Marginal", spread("SE_Beta_Marginal")]
        if study.has("Beta_Marginal")
        else [],
    )
