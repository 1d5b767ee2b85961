"""Sweeps of generated Dynare files, against the same files edited to each draw's values."""
