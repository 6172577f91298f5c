"""Prices that need no simulation. They serve as references, and as the means of controls."""
