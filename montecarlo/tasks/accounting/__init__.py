"""Which shocks moved trade: tables in, shocks and counterfactuals out."""
