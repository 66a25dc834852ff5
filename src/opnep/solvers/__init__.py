"""Newton drivers and their parts. They know neither players nor finite elements."""
