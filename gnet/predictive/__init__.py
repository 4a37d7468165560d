"""A fitted model: its networks, its distribution, several outputs, updates and its file."""
