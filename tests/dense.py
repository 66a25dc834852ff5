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
