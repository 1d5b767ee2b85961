"""Analysis of a store. It reads the store alone, and never solves a model."""
