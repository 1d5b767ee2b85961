"""Choosing parameters to match target statistics."""
