"""A plain meta-analysis, one variant at a time, of tables held as DataFrames."""

import numpy as np
from scipy import stats

COMPLEMENT = dict(zip("ACGT", "TGCA", strict=True))


def pool(betas, covariances):
    """Generalised least squares of the stacked estimates on one shared vector."""
    weights = [np.linalg.inv(covariance) for covariance in covariances]
    covariance = np.linalg.inv(sum(weights))
    beta = covariance @ sum(w @ b for w, b in zip(weights, betas, strict=True))
    q = sum((b - beta) @ w @ (b - beta) for w, b in zip(weights, betas, strict=True))
    df = len(beta) * (len(betas) - 1)
    p = stats.chi2.sf(beta @ sum(weights) @ beta, len(beta))
    return beta, covariance, p, stats.chi2.sf(q, df) if df else np.nan


def sign(alleles, reference):
    """1 or -1 to count the reference's effect allele, or None for other alleles."""
    for effect, other in (alleles, [COMPLEMENT.get(allele) for allele in alleles]):
        if (effect, other) == reference:
            return 1
        if (other, effect) == reference:
            return -1
    return None


def joint_estimates(row, terms):
    effects = ["G", *(f"G-{term}" for term in terms)]
    covariance = np.diag([row[f"SE_Beta_{effect}"] ** 2 for effect in effects])
    for i, j in zip(*np.triu_indices(len(effects), 1), strict=True):
        covariance[i, j] = covariance[j, i] = row[f"Cov_Beta_{effects[i]}_{effects[j]}"]
    return np.array([row[f"Beta_{effect}"] for effect in effects]), covariance


def meta_analysis(tables, terms):
    """By variant id, the expected cells of its row."""
    alleles = {}
    found = {}
    for table in tables:
        for row in table.drop_duplicates("SNPID", keep=False).to_dict("records"):
            own = row["Effect_Allele"], row["Non_Effect_Allele"]
            direction = sign(own, alleles.setdefault(row["SNPID"], own))
            beta, covariance = joint_estimates(row, terms)
            if direction and not np.isnan(beta).any() and np.linalg.eigvalsh(covariance)[0] > 0:
                found.setdefault(row["SNPID"], []).append((direction, row, beta, covariance))
    return {name: _row(alleles[name], studies, terms) for name, studies in found.items()}


def _row(alleles, studies, terms):
    signs, rows, betas, covariances = zip(*studies, strict=True)
    betas = [s * beta for s, beta in zip(signs, betas, strict=True)]
    signed = list(zip(signs, rows, strict=True))
    joint = pool(betas, covariances)
    interaction = pool([b[1:] for b in betas], [c[1:, 1:] for c in covariances])
    marginal = pool(
        [np.array([s * row["Beta_Marginal"]]) for s, row in signed],
        [np.array([[row["SE_Beta_Marginal"] ** 2]]) for row in rows],
    )
    sizes = [row["N_Samples"] for row in rows]
    return {
        "Effect_Allele": alleles[0],
        "Non_Effect_Allele": alleles[1],
        "N_Studies": len(rows),
        "N_Samples": sum(sizes),
        "AF": np.average([r["AF"] if s > 0 else 1 - r["AF"] for s, r in signed], weights=sizes),
        "Beta_Marginal": marginal[0][0],
        "SE_Beta_Marginal": marginal[1][0, 0] ** 0.5,
        "Beta_G": joint[0][0],
        f"Beta_G-{terms[-1]}": joint[0][-1],
        f"Cov_Beta_G_G-{terms[-1]}": joint[1][0, -1],
        f"Beta_Interaction-{terms[-1]}": interaction[0][-1],
        "P_Value_Marginal": marginal[2],
        "P_Value_Interaction": interaction[2],
        "P_Value_Joint": joint[2],
        "P_Value_Heterogeneity": joint[3],
    }
