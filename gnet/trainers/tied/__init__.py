"""One wide layer whose directions are tied together by a learned map."""
