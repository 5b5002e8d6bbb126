"""Linear systems and eigenvalues, by PETSc and SLEPc."""
