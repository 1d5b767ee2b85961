"""Solving one draw: from its parameter values to named arrays, or to a cause of failure."""
