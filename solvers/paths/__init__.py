"""Perfect-foresight paths, nonlinear and log-linear."""
