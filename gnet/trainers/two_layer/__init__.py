"""Two layers whose neurons all live on knots while they train."""
