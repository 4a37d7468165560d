"""Finding, building, wrapping and checking models and tasks."""
