"""Users' tables: reading them as they were saved, and encoding them as numbers."""
