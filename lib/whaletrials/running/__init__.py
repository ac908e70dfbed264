"""Random streams, workers, progress and resuming."""
