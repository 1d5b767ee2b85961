"""Occasionally binding constraints, by the method of Guerrieri and Iacoviello (2015)."""
