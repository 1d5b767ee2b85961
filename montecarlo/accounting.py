"""Which shocks moved trade: tables in, shocks and counterfactuals out."""

from solvers.models.ekn.backing_out import Shocks, back_out
from solvers.models.ekn.changes import Changes, ChangesPath
from solvers.models.ekn.economy import Economy

__all__ = ["Changes", "ChangesPath", "Economy", "Shocks", "back_out"]
