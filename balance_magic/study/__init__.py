"""Matching, the paper's experiments, and data sets."""
