"""From the pairs that pass to the result files."""
