"""Filters, exact moments, samples, and the statistics of both."""
