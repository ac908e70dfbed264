"""The published models, a package for each species."""
