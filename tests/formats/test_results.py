import numpy as np

from gpu_epistasis.results.columns import NO_INTEGER, Coded, Labels, PValues, format_rows


def test_numbers_print_as_printf_would():
    rng = np.random.default_rng(1)
    edges = [1, 0.1, 1e-4, 9.9999995e-5, 9999999.5, 1e7, 1234567.5, 0.5, 5e-324, 1.7e308, np.inf]
    values = np.r_[
        edges,
        rng.standard_normal(20_000) * 10.0 ** rng.integers(-15, 15, 20_000),
        np.arange(1, 3000) / 1024,
    ]
    assert format_rows({"x": values}).decode().split() == [f"{value:.7g}" for value in values]


def test_p_values_print_and_sort_alike():
    log10p = np.r_[0, 1e-9, 4, 4.00000001, np.random.default_rng(1).exponential(30, 5000)]
    texts = format_rows({"p": PValues(log10p)}).decode().split()
    assert texts[:4] == ["1", "1", "0.0001", "0.0001"]
    printed = np.array(texts, float)
    keys = PValues(log10p).keys()
    np.testing.assert_allclose(printed, 10**-log10p, rtol=5.1e-7)
    np.testing.assert_array_equal(
        np.unique(printed, return_inverse=True)[1], np.unique(keys, return_inverse=True)[1]
    )


def test_every_kind_of_column_has_na_and_no_label_breaks_a_row():
    columns = {
        "a": np.array([np.nan, -0.0]),
        "b": np.array([NO_INTEGER, -9]),
        "c": Coded(Labels(["x\ty\n"]), np.array([-1, 0])),
        "d": PValues(np.array([np.nan, 400.30103])),
    }
    assert format_rows(columns) == b"NA\tNA\tNA\tNA\n0\t-9\tx y \t5e-401\n"
