"""What a model states: parameters, variables, shocks, periods and errors."""
