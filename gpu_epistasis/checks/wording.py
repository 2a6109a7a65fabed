"""The checks in words, for the terminal and the report."""

CAVEAT = (
    "A verdict says that the data have another explanation, not that there is no interaction. "
    "A pair that holds has passed these checks in the same samples, which is no replication."
)
STEP_TITLES = {
    "P_REGRESSION": "the plain regression",
    "P_DOMINANCE": "given both variants as genotypes",
    "P_COVARIATE": "and each variant times each covariate",
    "P_THIRD_VARIANT": "and the third variants",
    "P_TRAIT_DISTRIBUTION": "with a tail for skew, outliers or few cases",
    "P_UNEQUAL_VARIANCE": "and for unequal variances",
}
CAUSES = {
    "dominance": "dominance",
    "third_variant": "a third variant",
    "covariate": "a covariate",
    "trait_distribution": "the trait's distribution",
    "unequal_variance": "unequal variances",
}


def pair_verdict(verdict: str, explained_by: str, threshold: float) -> str:
    """`explained_by` is "NA" where the verdict names nothing."""
    outcome = "the pair holds"
    if verdict in CAUSES:
        outcome = f"the interaction is explained by {CAUSES[verdict]}"
        if explained_by != "NA":
            outcome += f" ({explained_by})"
    elif verdict == "linked":
        outcome = "the pair passes, but it is linked, so an untyped variant cannot be ruled out"
    elif verdict == "not_significant":
        outcome = "the interaction is not significant"
    return f"At the threshold {threshold:.3g}, {outcome}. Its verdict is {verdict}."
