"""Clusters of whole series, found without labels, and the nearest neighbours of a series."""
