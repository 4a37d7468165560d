"""The tasks, one file per family, and the preset plans."""
