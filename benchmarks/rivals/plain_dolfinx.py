"""The paper's recipe as a plain DOLFINx script: IMEX Euler, the matrix assembled once, CG."""

import time
from collections import deque

from mpi4py import MPI

# isort: split
import numpy as np
import ufl
from common import A1, A2, B11, B12, B21, B22, GRID, SIZE, TAU, D, arguments, start
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

options = arguments(step=0.001)
step = options.step
domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [SIZE, SIZE]], [GRID - 1] * 2)
space = fem.functionspace(domain, ("Lagrange", 1))
prey, predator, delayed = (fem.Function(space) for _ in range(3))
x, y, _ = space.tabulate_dof_coordinates().T
prey.x.array[:], predator.x.array[:] = start(x, y, options.smooth)
trial, test, dt = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Constant(domain, step)
system = (trial * test + dt * D * ufl.dot(ufl.grad(trial), ufl.grad(test))) * ufl.dx
matrix = petsc.assemble_matrix(fem.form(system))
matrix.assemble()
growth = (A1 - B11 * prey - B12 * predator, -A2 + B21 * delayed - B22 * predator)
species = (prey, predator)
forms = [fem.form(u * (1 + dt * g) * test * ufl.dx) for u, g in zip(species, growth, strict=True)]
loads = [matrix.createVecLeft() for _ in species]
solver = PETSc.KSP().create(domain.comm)
solver.setOperators(matrix)
solver.setType("cg")
solver.getPC().setType("jacobi")
solver.setTolerances(rtol=1e-10)
solver.setInitialGuessNonzero(True)
history = deque([prey.x.array.copy()] * round(TAU / step))

began = time.perf_counter()
for _ in range(round(options.end / step)):
    delayed.x.array[:] = history.popleft()
    history.append(prey.x.array.copy())
    for load, form in zip(loads, forms, strict=True):
        load.set(0)
        petsc.assemble_vector(load, form)
    for load, density in zip(loads, species, strict=True):
        solver.solve(load, density.x.petsc_vec)
print(time.perf_counter() - began)
np.save(options.save, [prey.x.array, predator.x.array])
