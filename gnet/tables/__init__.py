"""Users' tables: reading them as they were saved, and encoding them as numbers.

A file becomes a grid of cells in `formats`. `layout` finds the table within that grid, `columns`
reads its cells as numbers, dates or categories, and `training` and `new_rows` make the matrices.
"""
