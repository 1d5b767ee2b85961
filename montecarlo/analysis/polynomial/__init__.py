"""Sparse polynomials in the factors, and the indices that follow from them."""
