"""Designs whose draws the study spells out."""

from sweeps.design.base import Design


class BaselineDesign(Design):
    """One draw, at the baseline."""

    name = "baseline"
    design_keys = ()
    varies_factors = False


class CasesDesign(Design):
    """One draw for each [cases.NAME] table."""

    name = "cases"
    design_keys = ()
    varies_factors = False
    draws_are_cases = True
