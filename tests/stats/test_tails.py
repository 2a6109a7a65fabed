import mpmath
import pytest

from gpu_epistasis.stats.tails import chi2_equivalent, chi2_log10p, f_log10p


@pytest.mark.parametrize("df", [1, 2, 4, 37])
@pytest.mark.parametrize("statistic", [0.3, 30, 1100, 1500, 1e5])
def test_chi_square(statistic, df):
    exact = -mpmath.log10(mpmath.gammainc(df / 2, statistic / 2, regularized=True))
    assert chi2_log10p(statistic, df) == pytest.approx(float(exact), rel=1e-11, abs=1e-15)


@pytest.mark.parametrize(("df1", "df2"), [(1, 3), (1, 400), (4, 4858), (1, 500_000)])
@pytest.mark.parametrize("statistic", [0.3, 30, 1300, 2e4, 1e12])
def test_f(statistic, df1, df2):
    with mpmath.workdps(40):
        a = mpmath.mpf(df2) / 2
        b = mpmath.mpf(df1) / 2
        x = df2 / (df2 + df1 * mpmath.mpf(statistic))
        # The beta integral, with t = x exp(-u / a).
        integral = mpmath.quad(
            lambda u: mpmath.exp(-u) * (1 - x * mpmath.exp(-u / a)) ** (b - 1), [0, 1, 10, 200]
        )
        exact = -mpmath.log10(x**a * integral / (a * mpmath.beta(a, b)))
    assert f_log10p(statistic, df1, df2) == pytest.approx(float(exact), rel=1e-9)


def test_the_chi_square_equivalent_inverts_the_tail():
    for statistic in (0.01, 15.1, 9000):
        assert chi2_equivalent(chi2_log10p(statistic)) == pytest.approx(statistic, rel=1e-10)
