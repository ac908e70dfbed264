"""Plots, tables, and the way from a notebook to a report."""
