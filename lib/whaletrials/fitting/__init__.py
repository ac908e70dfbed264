"""A sampler and an optimiser that know nothing of whales."""
