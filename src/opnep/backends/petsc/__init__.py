"""Messages, matrix products, Krylov methods and factorisations from PETSc. It needs only petsc4py and mpi4py."""
