"""Speed of `genes` beside the dense formulas, and its memory on large genes.

python bench/genes.py [dense] [rates] [memory]
"""

import statistics
import sys
import time

import numpy as np
from harness import OURS, WORK, print_header, print_row, sized, start, study, timed
from threadpoolctl import threadpool_limits

from gpu_epistasis.analyses.genes.study import genes
from gpu_epistasis.formats.genotypes.plink1 import Plink1
from gpu_epistasis.resources import available_threads
from gpu_epistasis.stats import similarity_tests as low_rank
from gpu_epistasis.stats.reml import MixedModels, best_on_grid, newton
from gpu_epistasis.stats.similarity_features import (
    GeneMarkers,
    Markers,
    gene_features,
    genotype_patterns,
)
from gpu_epistasis.stats.similarity_products import NullModel, gene_products, pair_products
from gpu_epistasis.stats.weighted_chi2 import ratio_log10p, weighted_chi2_log10p

SIZES = (8, 15)
VARIANTS = 1100
DENSE_SAMPLES = sized(2000, 150)
REPEATS = sized(3, 1)
LD = {"LD blocks": 12.0, "no LD": 1.0}


def fileset(samples, block_size=12.0, variants=VARIANTS):
    return study(samples, variants, trait="quantitative", block_size=block_size)


def gene_rows(pair, sizes=SIZES, variants=VARIANTS):
    """The two genes come from different halves of the genome."""
    return [half * variants // 2 + pair * n + np.arange(n) for half, n in enumerate(sizes)]


def gene_files(count, crossed, sizes=SIZES, variants=VARIANTS):
    """Genes A0, B0, A1 and so on. Unless crossed, each is in one pair, so no work is shared."""
    sets = WORK / "genes.set"
    pairs = WORK / "genes.pairs"
    lines = [
        f"{side}{k} {' '.join(f'snp{row + 1}' for row in rows)} END\n"
        for k in range(count)
        for side, rows in zip("AB", gene_rows(k, sizes, variants), strict=True)
    ]
    sets.write_text("".join(lines))
    listed = [(i, j) for i in range(count) for j in range(count) if crossed or i == j]
    pairs.write_text("".join(f"A{i} B{j}\n" for i, j in listed))
    return sets, pairs


def ours(prefix, files, repeats=REPEATS, **options):
    """The median seconds a pair, per-gene work included, and the results."""
    seconds = []
    for _ in range(repeats):
        result = genes(bfile=prefix, genes=files[0], gene_pairs=files[1], **options)
        assert result.run["pairs_tested"] == result.run["pairs_total"]
        timings = result.run["timings"]
        seconds.append((timings["prepare"] + timings["test"]) / result.run["pairs_tested"])
    return statistics.median(seconds), result.pairs


class Dense:
    """The same tests with samples x samples matrices, the same optimiser and the same tails."""

    def __init__(self, calls, trait):
        self.trait = trait
        self.df = len(trait) - 1
        self.evaluations = 0
        self.kernels = []
        for gene in calls:
            steps = np.vstack([gene >= 1, gene == 2, gene <= 1, gene == 0]).astype(float)
            self.kernels.append(steps.T @ steps / (2 * len(gene)))

    def project(self, kernels, ratios):
        """v P, the Cholesky factor of V / v, and the log determinants of REML."""
        variance = np.eye(len(self.trait)) + sum(map(np.multiply, ratios, kernels))
        inverse = np.linalg.inv(variance)
        root = np.linalg.cholesky(variance)
        sums = inverse.sum(axis=0)
        determinants = 2 * np.log(np.diag(root)).sum() + np.log(sums.sum())
        return inverse - np.outer(sums, sums) / sums.sum(), root, determinants

    def reml(self, kernels, first, scales):
        def objective(ratios, rows):
            self.evaluations += 1
            p, _, determinants = self.project(kernels, ratios[0])
            py = p @ self.trait
            ps = [p @ kernel for kernel in kernels]
            residual = self.trait @ py
            spy = np.array([kernel @ py for kernel in kernels])
            shares = spy @ py / residual
            gradient = np.array([np.trace(m) for m in ps]) - self.df * shares
            hessian = self.df * (2 * spy @ p @ spy.T / residual - np.outer(shares, shares))
            hessian -= [[np.sum(m * n.T) for n in ps] for m in ps]
            value = self.df * np.log(residual) + determinants
            return np.array([value]), gradient[None], hessian[None]

        return newton(objective, first, scales)[0][0]

    def score_test(self, tested, kernels, search):
        p, root, _ = self.project(kernels, self.reml(kernels, *search))
        py = p @ self.trait
        half = p @ root
        statistic = py @ tested @ py * self.df / (self.trait @ py)
        weights = np.linalg.eigvalsh(half.T @ tested @ half)
        return weighted_chi2_log10p(weights[None], np.array([statistic]))[0]

    def tests(self, searches):
        a, b = self.kernels
        rest = self.trait - self.trait.mean()
        product = centre(a) * centre(b)
        whole = centre(a + b + product)
        ratio = np.array([rest @ whole @ rest / (rest @ rest)])
        return [
            ratio_log10p(np.linalg.eigvalsh(whole)[None], ratio, self.df)[0],
            self.score_test(product, [a, b], searches[2]),
            self.score_test(a, [b], searches[1]),
            self.score_test(b, [a], searches[0]),
        ]


def centre(matrix):
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()


def search_starts(calls, trait):
    """Where our three REML searches start. The dense ones are given these for nothing."""
    null = NullModel.fit(trait, np.empty((len(trait), 0)))
    pair = []
    searches = []
    for counts in calls:
        sizes = np.ones(len(counts), int)
        gene = GeneMarkers([Markers(counts, sizes)].__iter__, sizes, len(trait))
        pair.append(gene_features(gene, genotype_patterns(gene), "typical", 32))
        gram, score = gene_products(pair[-1], null)
        alone = MixedModels(gram[None], score[None], (len(score),), null.df)
        searches.append((best_on_grid(alone, np.zeros((1, 1)), 0)[0], alone.scales))
    both = low_rank.main_effects(pair_products([pair], null), null)
    ratios = np.array([[low_rank.fit_gene(gene, null).ratio for gene in pair]])
    return [*searches, (low_rank.pair_start(both, ratios), both.scales)]


def with_effects(prefix, source, calls):
    """A trait on which both genes act, so that the variances are not simply zero."""
    noise = np.array(source.own_trait[1], float)
    trait = noise + 0.15 * (calls[0][0] + calls[1][0]).astype(float)
    path = WORK / f"{prefix.name}.genes.pheno"
    rows = zip(source.samples.keys(), trait.tolist(), strict=True)
    path.write_text("FID IID Y\n" + "".join(f"{fid} {iid} {y!r}\n" for (fid, iid), y in rows))
    return trait, path


def dense():
    print_header("2,000 samples", "dense", "REML evaluations", "ours", "ratio", "LOG10P differs by")
    for label, block_size in LD.items():
        prefix = fileset(DENSE_SAMPLES, block_size)
        source = Plink1(prefix)
        calls = [source.read_dosages(rows, np.arange(DENSE_SAMPLES)) for rows in gene_rows(0)]
        trait, pheno = with_effects(prefix, source, calls)
        searches = search_starts(calls, trait)
        with threadpool_limits(available_threads()):
            begin = time.perf_counter()
            model = Dense(calls, trait)
            expected = model.tests(searches)
            slow = time.perf_counter() - begin
        fast, pairs = ours(prefix, gene_files(sized(36, 2), crossed=False), pheno=pheno)
        gap = np.abs(pairs.filter(like="LOG10P").to_numpy()[0] - expected).max()
        assert gap < 1e-8, (expected, pairs.iloc[0])
        cells = f"{slow:.1f} s", model.evaluations, f"{1000 * fast:.1f} ms", f"{slow / fast:,.0f}x"
        print_row(label, *cells, f"{gap:.0e}")


def rates():
    print_header("samples", "genotypes", "variants", "similarity", "threads", "pairs/s")
    every = available_threads()
    for samples, label, sizes, similarity, threads, count in (
        (2000, "LD blocks", SIZES, "typical", 1, 5),
        (2000, "LD blocks", SIZES, "typical", every, 6),
        (2000, "LD blocks", SIZES, "average", every, 16),
        (2000, "LD blocks", (3, 3), "typical", every, 30),
        (100_000, "LD blocks", SIZES, "typical", every, 5),
        (100_000, "no LD", SIZES, "typical", every, 3),
    ):
        files = gene_files(count, True, sizes)
        options = {"similarity": similarity}
        seconds, _ = ours(fileset(samples, LD[label]), files, threads=threads, **options)
        variants = " and ".join(map(str, sizes))
        print_row(f"{samples:,}", label, variants, similarity, threads, f"{1 / seconds:,.1f}")


def memory():
    print_header("samples", "variants in each gene", "peak memory", "one dense matrix")
    for samples, size, variants in (
        (100_000, 15, VARIANTS),
        (100_000, 550, VARIANTS),
        (5000, 10_000, 20_000),
    ):
        sets, _ = gene_files(1, False, (size, size), variants)
        prefix = fileset(samples, variants=variants)
        options = ["--bfile", prefix, "--genes", sets, "--threads", 1, "--out", WORK / "genes"]
        peak = timed([*OURS, "genes", *options]).peak
        print_row(f"{samples:,}", f"{size:,}", peak, f"{8 * samples**2 / 1e6:,.0f} MB")


if __name__ == "__main__":
    start()
    for name in sys.argv[1:] or ["dense", "rates", "memory"]:
        {"dense": dense, "rates": rates, "memory": memory}[name]()
        print()
