"""Random models on random meshes, each computed twice. As a program, it works on every rank."""

import json
import sys

import numpy as np
from scipy.spatial import Delaunay

from fvepp.case.case import load
from fvepp.habitat.mesh import Mesh, faces
from fvepp.habitat.sides import patches
from fvepp.model.equation import Part
from fvepp.model.filters import NOW
from fvepp.native.kernels import Kernels
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import reduce, world
from fvepp.system.assembly import DiscreteSystem
from fvepp.system.boundary import Prescribed
from fvepp.system.currents import Currents
from fvepp.system.edges import EdgeTransport
from fvepp.system.grid import Grid, Halo
from fvepp.system.points import PointSource

# Between them these use every function of the formula language. A and B stand for densities.
FACTORS = [
    "A*B/(A + B)",
    "1 - exp(-A*k)",
    "log(1 + A^2)*cos(B)",
    "sqrt(A)*B^1.5",
    "max(A, 0.4 + x/3, B/2)",
    "abs(A - B) + min(A, k)",
    "tanh(900*(A - 3*B))",
    "where(A > B and x < 0.7 or t > 9, A^2, sinh(B))",
    "mod(3*A + t, 0.7) + floor(4*x)",
    "atan(A*y - z)/cosh(B)",
    "sin(t + x)*tan(A/3)",
    "patchy*A + inside(wood)",
    "A^k*(B != 2)",
    "A*log(A + B)",
    "erf(A)*sech(B) + log10(1 + A)*sign(B - k)",
    "atan2(A - 0.7, B - 0.8) + asin(A/2)*acos(B/2)*heaviside(x - 0.5)",
]


def random_mesh(random, dimension):
    """Cells in any order and orientation. The side "line" lies within the habitat."""
    corners = np.indices((3,) * dimension).reshape(dimension, -1).T / 2
    points = np.vstack([corners, random.uniform(0, 1, (12 * dimension, dimension))])
    points += random.uniform(0, 0.05, points.shape)
    if dimension == 1:
        order = np.argsort(points[:, 0])
        cells = np.column_stack([order[:-1], order[1:]])
    else:
        cells = Delaunay(points).simplices
    mesh = Mesh(points, random.permuted(random.permutation(cells), axis=1))
    mesh = Mesh(points, mesh.cells[mesh.volumes > 0.02 * mesh.volumes.mean()])
    every = np.unique(np.sort(faces(mesh.cells, dimension)), axis=0)
    inner = every[~(every[:, None] == mesh.exterior).all(axis=2).any(axis=1)]
    west = points[mesh.exterior].mean(axis=1)[:, 0] < 0.3
    mesh.sides = {"west": mesh.exterior[west], "line": random.permutation(inner)[:5]}
    for zone in ("wood", "marsh"):
        mesh.zones[zone] = np.flatnonzero(random.random(len(mesh.cells)) < 0.4)
    return mesh


def random_model(random, dimension):
    names = list("uvw"[: random.integers(1, 4)])
    past = [f"{name}(t - {lag})" for name in names for lag in ("tau", 0.3)]
    past += [f"mean(u*{names[-1]})", f"G({names[-1]})"]
    factors = iter(np.tile(random.permutation(FACTORS), 5))

    def formula(densities):
        a, b = random.choice(densities, 2)
        text = next(factors).replace("A", a).replace("B", b)
        return f"{random.uniform(-2, 2):.3f}*({text})"

    def coefficient():
        return random.choice(
            [f"{random.uniform(0.1, 2):.3f}", "k", "patchy", formula(names + past)]
        )

    conditions = [{"flux": formula(names)}, {"flux": formula(names + past)}, {"value": "1 + x*t"}]
    species = {
        name: {
            "reaction": " + ".join(formula(names + past) for _ in range(3)),
            "diffusion": {
                o: coefficient()
                for o in [*names, random.choice(past)]
                if o == name or random.random() < 0.5
            },
            "boundary": dict(
                zip(["west", "line", "all"], random.permutation(conditions), strict=True)
            ),
        }
        for name in names
    }
    if random.random() < 0.5:
        shear = 0.1 * (1 - np.eye(dimension))
        tensor = [
            [f"{entry} + {i == j:d}*(patchy + {i}*u)" for j, entry in enumerate(row)]
            for i, row in enumerate(shear)
        ]
        species["u"]["diffusion"]["u"] = tensor
    elif random.random() < 0.7:
        species["u"] |= {"advection": ["3*y + t", "patchy", -2][:dimension], "diffusion": "k"}
        species["u"]["boundary"]["west"] = {"outflow": True}
    kernels = {"G": {"delay": "gamma", "mean": 1, "shape": 2}}
    patchy = {"marsh": "0.5 + x", "default": 2}
    return load(
        {
            "parameters": {"k": 1.3, "tau": 1, "patchy": patchy},
            "species": species,
            "kernels": kernels,
        }
    )


class Sample:
    """The seed decides the dimension and the form in turn, and all else at random."""

    def __init__(self, seed, case=None):
        self.random = random = np.random.default_rng(seed)
        mesh, case = random_mesh(random, 1 + seed % 3), case or random_model(random, 1 + seed % 3)
        self.model = model = case.model
        self.form, self.t = ("lumped", "consistent")[seed % 2], 0.8
        self.grid = grid = Grid(world(), mesh, list(model.zones))
        self.constants, self.width = model.vector(case.values), len(model.species)
        sides = {Part.INFLOW: [], Part.VALUE: [], Part.OUTFLOW: []}
        for patch in patches(mesh, model):
            sides[model.equation.boundaries[patch.species][patch.side].kind].append(patch)
        self.inflows, free = sides[Part.INFLOW], Halo(grid, self.width)
        fixed = sides[Part.VALUE] and Prescribed(
            grid, model, self.constants, sides[Part.VALUE], free
        )
        self.positive = [True] * len(model.equation.inputs)
        self.currents = None
        if model.equation.currents:
            self.currents = Currents(grid, model, self.constants, sides[Part.OUTFLOW])
        self.system = DiscreteSystem(
            grid,
            model,
            self.constants,
            self.inflows,
            fixed or None,
            self.form,
            *[self.positive] * 2,
            self.currents,
        )

    def densities(self, count):
        """The same whatever the ranks."""
        return self.random.uniform(0.1, 1.5, (self.grid.vertices, count))[self.grid.numbers]

    def gap(self, found, expected):
        """Relative to the largest entry. It is NaN if any entry is."""
        sizes = [abs(found - expected).max(initial=0), abs(expected).max(initial=0)]
        gap, size = reduce(self.grid.comm, "MAX", np.nan_to_num(sizes, nan=np.inf))
        return gap / size if size else gap

    def kernels_against_forms(self):
        """A fifth of the vertices are empty, where ratios are 0/0, and some undershoot zero."""
        grid, system, state = self.grid, self.system, Halo(self.grid, self.width)
        kind = self.densities(1)
        scale = np.where(kind < 0.4, 0.0, np.where(kind < 0.5, -1e-3, 1.0))
        state.owned[:] = self.densities(self.width) * scale
        past = np.ascontiguousarray((self.densities(len(self.model.equation.past)) * scale).T)
        state.share()
        kernels, (sources, fluxes) = Kernels(self.model), np.empty((2, grid.owned, self.width))
        lowest, vectors = np.zeros(len(self.positive)), Vectors(self.width, False)
        source = PointSource(grid, kernels, self.constants, self.form, lowest, self.positive)
        source(self.t, state.array, past, sources)
        edges = EdgeTransport(
            grid,
            kernels,
            vectors,
            self.constants,
            self.inflows,
            None,
            self.positive,
            lambda *_: past,
            self.currents,
        )
        edges.update(self.t, state.array)
        edges.rates(state.array, fluxes)
        if self.currents:
            fluxes -= self.currents.load(state.array) / grid.volumes[:, None]
        system.fields.move_to(self.t, state.array, past)
        return [
            self.gap(rates * grid.volumes[:, None], system.load(form))
            for rates, form in ((sources, system.weak.reaction), (fluxes, system.weak.transport))
        ]

    def jacobians_against_differences(self):
        system, inputs, gaps = self.system, self.model.equation.past, []
        state, past = self.densities(self.width), self.densities(len(inputs)).T
        for through, matrix in system.jacobians(self.t, state, past).items():
            change, (x, product) = self.densities(self.width) - 0.8, matrix.createVecs()
            x.array[:] = change.ravel()
            matrix.mult(x, product)
            moves = [change[:, item.species or 0] * (item.group == through) for item in inputs]
            moves, change = np.reshape(moves, past.shape), change * (through == NOW)
            found = []
            for h in (1e-7, 1e-5):  # a steep formula needs the first, and a weak one the second
                ahead, behind = (
                    system.residual(self.t, state + s * change, past + s * moves) for s in (h, -h)
                )
                found.append(self.gap(product.array, (ahead - behind).ravel() / (2 * h)))
            gaps.append(min(found))
            matrix.destroy()
        return gaps


def gaps(seed):
    sample = Sample(seed)
    return sample.kernels_against_forms(), sample.jacobians_against_differences()


if __name__ == "__main__":
    found = gaps(int(sys.argv[1]))
    if world().rank == 0:
        print(json.dumps(found))
