"""The published run: a result folder that ships in the wheel."""
