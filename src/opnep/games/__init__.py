"""Nash games, composed from the primitives."""
