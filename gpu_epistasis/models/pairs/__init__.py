"""The tuned models of g1, g2 and g1 g2, which work on packed genotypes."""
