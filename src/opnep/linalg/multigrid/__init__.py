"""One multigrid for all unknowns at the nodes of a mesh: fields, their components, and their steps in time.

It coarsens in space only, takes Galerkin products, and smooths by solving for all unknowns of one node at a time
(collective smoothing; Borzì and Schulz, 2009). `matrices` describes the system, `coarsening` finds its coarser
versions, `smoothers` relaxes it, and `cycle` puts those together. Only the last two load the compiler.
`components` makes fields of the components of a vector, and `rigid` puts its rigid motions into the coarse spaces.
"""
