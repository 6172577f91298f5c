"""One module for each family of products: its problem, and what that problem knows about itself.

Integrands are module-level functions and plain objects, so that a process pool can pickle them.
"""
