"""The tuned models of a variant and its products with an exposure, many variants at a time."""
