"""Finding and checking steady states."""
