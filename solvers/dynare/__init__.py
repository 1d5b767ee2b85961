"""Dynare files as models: text, macro expansion, statements, and a model."""
