"""What happens to a pair: which are chosen, the exact screen, and the refit."""
