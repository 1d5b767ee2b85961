"""Runs that cross a network of test hosts, while things go wrong."""
