"""One module for each genotype format; `source` says what all of them offer."""
