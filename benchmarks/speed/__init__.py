"""How quick a draw is: against Dynare, against the machine, and as the model grows."""
