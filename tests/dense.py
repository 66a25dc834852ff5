"""Linear elements in dense NumPy, written apart from opnep's, as a reference on tiny meshes."""

from math import factorial

import numpy as np


class DenseElements:
    def __init__(self, mesh):
        self.nodes, cells, d = mesh.points, mesh.cells, mesh.dimension
        near = {1: 0.5 + 12**-0.5, 2: 2 / 3, 3: (5 + 3 * 5**0.5) / 20}[d]
        shares = np.where(np.eye(d + 1), near, (1 - near) / d)
        self.B = np.zeros((len(cells) * (d + 1), len(self.nodes)))
        self.gradient = np.zeros((d, *self.B.shape))
        self.w = np.zeros(len(self.B))
        for index, cell in enumerate(cells):
            corners, rows = np.column_stack([np.ones(d + 1), self.nodes[cell]]), index * (d + 1) + np.arange(d + 1)
            self.B[np.ix_(rows, cell)] = shares
            self.gradient[np.ix_(range(d), rows, cell)] = np.linalg.inv(corners)[1:, None, :]
            self.w[rows] = abs(np.linalg.det(corners)) / factorial(d + 1)
        self.x = (self.B @ self.nodes).T
        self.inner = ((self.nodes > self.nodes.min(axis=0)) & (self.nodes < self.nodes.max(axis=0))).all(axis=1)

    def poisson(self):
        """S in an orthonormal basis of L², where adjoints are transposes."""
        stiffness = sum(D.T @ (self.w[:, None] * D) for D in self.gradient[:, :, self.inner])
        B = np.sqrt(self.w)[:, None] * self.B[:, self.inner]
        return B @ np.linalg.solve(stiffness, B.T)


def side_quadrature(elements, axis, end):
    """The evaluation matrix, weights and points on one side of the unit interval or square."""
    on = np.flatnonzero(elements.nodes[:, axis] == end)
    if elements.nodes.shape[1] == 1:
        return np.eye(len(elements.nodes))[on], np.ones(1), elements.nodes[on].T
    on = on[np.argsort(elements.nodes[on, 1 - axis])]
    ends, near = np.eye(len(elements.nodes))[on], 0.5 + 12**-0.5
    B = np.vstack([share * ends[:-1] + (1 - share) * ends[1:] for share in (near, 1 - near)])
    return B, np.full(len(B), 1 / len(B)), (B @ elements.nodes).T


class DenseQuadratics:
    """Quadratic elements on the unit interval, with three Gauss points."""

    def __init__(self, cells):
        points, weights = np.polynomial.legendre.leggauss(3)
        basis = np.linalg.inv(np.vander([-1, 0, 1], 3, increasing=True))
        self.nodes, self.w = np.linspace(0, 1, 2 * cells + 1)[:, None], np.tile(weights / 2 / cells, cells)
        self.B, self.gradient = np.zeros((3 * cells, 2 * cells + 1)), np.zeros((1, 3 * cells, 2 * cells + 1))
        for cell in range(cells):
            block = np.s_[3 * cell : 3 * cell + 3, 2 * cell : 2 * cell + 3]
            self.B[block] = np.vander(points, 3, increasing=True) @ basis
            self.gradient[0][block] = 2 * cells * np.column_stack([0 * points, 1 + 0 * points, 2 * points]) @ basis
        self.x = (self.B @ self.nodes).T
