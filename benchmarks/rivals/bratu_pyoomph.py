"""Bratu's problem on the unit square by pyoomph: the branch from λ = 1 round its fold and back,
with the stability of each point, and then the fold itself. Prints the fold and the points."""

import argparse
import tempfile

from pyoomph import DirichletBC, Equations, Problem, RectangularQuadMesh
from pyoomph.expressions import exp, grad, partial_t, var_and_test, weak


class Reaction(Equations):
    def __init__(self, strength):
        super().__init__()
        self.strength = strength

    def define_fields(self):
        self.define_scalar_field("u", "C2")

    def define_residuals(self):
        u, v = var_and_test("u")
        self.add_residual(weak(partial_t(u) - self.strength * exp(u), v) + weak(grad(u), grad(v)))


class Bratu(Problem):
    cells = 8

    def define_problem(self):
        self.strength = self.define_global_parameter(strength=1.0)
        self.add_mesh(RectangularQuadMesh(N=self.cells))
        walls = DirichletBC(u=0) @ ["left", "right", "top", "bottom"]
        self.add_equations((Reaction(self.strength) + walls) @ "domain")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, help="along each side")
    Bratu.cells = parser.parse_args().cells
    with tempfile.TemporaryDirectory() as folder, Bratu() as problem:
        problem.ignore_command_line = True
        problem.set_output_directory(folder)
        problem.quiet()
        problem.solve()
        step, points = 0.3, []
        while problem.strength.value >= 1:
            roots, _ = problem.solve_eigenproblem(4, quiet=True)
            points.append((problem.strength.value, roots[0].real, problem.get_current_dofs()[0]))
            step = problem.arclength_continuation(problem.strength, step, max_ds=0.45)
        problem.strength.value, _, unknowns = max(points, key=lambda point: point[0])
        problem.set_current_dofs(unknowns)
        problem.solve_eigenproblem(4, quiet=True)
        problem.activate_bifurcation_tracking("strength", "fold")
        problem.solve()
        print(problem.strength.value, len(points))


if __name__ == "__main__":
    main()
