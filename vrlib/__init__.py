"""Monte Carlo variance reduction with honest error bars."""
