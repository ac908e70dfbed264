"""Real catch limits from real data, by the same code that the trials test."""
