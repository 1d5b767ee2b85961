# FORWARD
from solvers.models.bruha_podpiera.equations import Markets as Economy

__all__ = ["Economy"]
