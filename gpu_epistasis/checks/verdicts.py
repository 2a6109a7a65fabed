"""The verdict on a finding, from its P after each step of the checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

# A step that only tips a borderline P over the threshold is not what removed the finding.
_MATERIAL_SHARE = 0.4


class Verdict(StrEnum):
    HOLDS = "holds"
    LINKED = "linked"
    DOMINANCE = "dominance"
    COVARIATE = "covariate"
    EXPOSURE_CURVE = "exposure_curve"
    SCALE = "scale"
    THIRD_VARIANT = "third_variant"
    TRAIT_DISTRIBUTION = "trait_distribution"
    UNEQUAL_VARIANCE = "unequal_variance"
    NOT_SIGNIFICANT = "not_significant"
    UNCHECKED = "unchecked"


@dataclass(frozen=True)
class Step:
    """Each step keeps what the earlier ones added."""

    name: str
    log10p: float
    cause: Verdict  # the verdict, if this step removes the finding


def removing_step(reported: float, steps: Sequence[Step], threshold: float) -> Step:
    """The step that explains why a finding fails its last test. All values are minus log10 P.

    It is the first that leaves P short of the threshold and makes at least 40% of the whole
    fall; failing that, it is the one with the largest fall.
    """
    values = [reported, *(step.log10p for step in steps)]
    falls = [before - after for before, after in pairwise(values)]
    for step, fall in zip(steps, falls, strict=True):
        if step.log10p < threshold and fall >= _MATERIAL_SHARE * (reported - values[-1]):
            return step
    return steps[falls.index(max(falls))]
