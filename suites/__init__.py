"""The tasks, one file per family, and the preset plans."""

from gnet import moved as moved
