"""Regressions: a null model that is fitted once, and tests of genotype terms against it."""
