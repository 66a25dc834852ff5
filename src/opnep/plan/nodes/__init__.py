"""A Newton derivative as the system that multigrid takes, however the equation was written.

`paths` multiplies the graph out into sums of stencils and diagonals. `pairing` gives each equation its unknown, and
`system` scales both so that their operator stands bare, as a state equation's does.
"""
