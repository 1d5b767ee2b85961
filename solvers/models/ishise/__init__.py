"""Ishise (2009): business cycles in many countries and sectors, with trade costs."""
