"""Dynare files as models: macro expansion, parsing, and execution of their assignments."""
