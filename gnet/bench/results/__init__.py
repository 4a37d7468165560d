"""Rows, their metrics and provenance, and the folder that stores them."""
