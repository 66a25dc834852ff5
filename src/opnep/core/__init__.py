"""Spaces, linear operators with adjoints, and Newton-differentiable maps."""
