# FORWARD
from montecarlo.tasks.accounting.experiments import Findings

__all__ = ["Findings"]
