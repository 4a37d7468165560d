"""What the default decides from the data: suspect cells, the view, the folds, and the race."""
