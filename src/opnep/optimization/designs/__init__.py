"""Designs: the choice of parameters that makes the solution of a problem as good as it can be."""
