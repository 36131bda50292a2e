"""Triangular factors of precision matrices, and what can be read from them."""
