"""The linear solvers of a Newton step, as parts that combine.

Each turns a derivative J into an approximate inverse. `choice` lists those that suit J, the fastest first, and
`systems` runs GMRES with the first of them that works.
"""
