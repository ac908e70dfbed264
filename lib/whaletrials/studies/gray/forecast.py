"""NOAA's forecast of the size of the Pacific Coast Feeding Group."""
