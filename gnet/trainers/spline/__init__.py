"""One layer of free directions, whose neurons are splines while it trains."""
