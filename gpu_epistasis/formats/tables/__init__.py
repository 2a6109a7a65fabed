"""Tables of traits, covariates, ids, genes and other programs' results."""
