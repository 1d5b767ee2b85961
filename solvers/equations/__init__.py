"""A model as a system in one vector of unknowns, and its derivatives."""
