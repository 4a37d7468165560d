"""The report's tables: rows in, and numbers or text out."""
