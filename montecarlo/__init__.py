"""Monte Carlo and sensitivity analysis of trade and business-cycle models."""
