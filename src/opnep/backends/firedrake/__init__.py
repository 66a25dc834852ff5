"""The distributed back end: Firedrake, PETSc and MPI."""
