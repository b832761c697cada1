"""Large least-squares problems. Each returns the residuals, the start and the Jacobian's
pattern."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation


def pattern(columns):
    """Row k depends on the variables columns[k]."""
    rows, each = columns.shape
    return sparse.csr_array(
        (np.ones(columns.size), (np.repeat(np.arange(rows), each), columns.ravel()))
    )


def poses(rng, k=1500):
    """A robot's path in the plane, from odometry and from places that it has seen twice."""
    heading = np.cumsum(rng.choice([0, np.pi / 2, -np.pi / 2], k, p=[0.7, 0.15, 0.15]))
    truth = np.c_[np.cumsum(np.c_[np.cos(heading), np.sin(heading)], 0), heading]
    loops = cKDTree(truth[:, :2]).query_pairs(1.1, output_type="ndarray")
    loops = rng.permutation(loops[loops[:, 1] - loops[:, 0] > 10])[: k // 2]
    i, j = np.r_[np.c_[np.arange(k - 1), np.arange(1, k)], loops].T

    def relative(P):
        d, c, s = P[j] - P[i], np.cos(P[i, 2]), np.sin(P[i, 2])
        return np.c_[c * d[:, 0] + s * d[:, 1], c * d[:, 1] - s * d[:, 0], d[:, 2]]

    sigma = np.array([0.05, 0.05, 0.01])
    seen, start = relative(truth) + sigma * rng.normal(size=(len(i), 3)), truth.copy()
    for step, (ahead, left, turn) in enumerate(seen[: k - 1]):
        c, s = np.cos(start[step, 2]), np.sin(start[step, 2])
        start[step + 1] = start[step] + [c * ahead - s * left, s * ahead + c * left, turn]
    columns = np.repeat(np.c_[3 * i[:, None] + np.arange(3), 3 * j[:, None] + np.arange(3)], 3, 0)
    return (
        lambda x: ((relative(np.r_[truth[0], x].reshape(k, 3)) - seen) / sigma).ravel(),
        start.ravel()[3:],
        pattern(columns)[:, 3:],
    )


def bundle(rng, cameras=16, points=2000):
    """Cameras and points from their images. Seven directions are undetermined."""
    rig = np.c_[
        rng.normal(0, 0.05, cameras),
        np.linspace(-0.8, 0.8, cameras),
        rng.normal(0, 0.05, cameras),
        rng.normal([0, 0, 8], 0.3, (cameras, 3)),
        np.full(cameras, 800),
    ]
    point, camera = (
        np.repeat(np.arange(points), 4),
        (rng.integers(cameras - 3, size=(points, 1)) + np.arange(4)).ravel(),
    )

    def images(x):
        c = x[: 7 * cameras].reshape(-1, 7)
        q = (
            np.einsum(
                "kij,kj->ki",
                Rotation.from_rotvec(c[:, :3]).as_matrix()[camera],
                x[7 * cameras :].reshape(-1, 3)[point],
            )
            + c[camera, 3:6]
        )
        return (c[camera, 6:] * q[:, :2] / q[:, 2:]).ravel()

    truth = np.r_[rig.ravel(), rng.normal(size=3 * points)]
    seen = images(truth) + rng.normal(0, 0.5, 8 * points)
    start = truth + rng.normal(
        0, np.r_[np.tile([0.02] * 3 + [0.1] * 3 + [20], cameras), np.full(3 * points, 0.1)]
    )
    columns = np.c_[
        7 * camera[:, None] + np.arange(7), 7 * cameras + 3 * point[:, None] + np.arange(3)
    ]
    return lambda x: images(x) - seen, start, pattern(np.repeat(columns, 2, 0))


def traces(rng, k=400, samples=60):
    """Many decays that share two lifetimes, in seconds, and have amplitudes and a base of their
    own."""
    t = np.linspace(0, 2e-8, samples)

    def curves(x):
        return (
            x[2:].reshape(k, 3) @ np.array([np.exp(-t / x[0]), np.exp(-t / x[1]), np.ones(samples)])
        ).ravel()

    seen = curves(
        np.r_[1.2e-9, 4.5e-9, (rng.uniform(0.2, 1, (k, 3)) * [900, 600, 40]).ravel()]
    ) + rng.normal(0, 5, k * samples)
    own = 2 + 3 * np.repeat(np.arange(k), samples)[:, None] + np.arange(3)
    return (
        lambda x: curves(x) - seen,
        np.r_[7e-10, 6e-9, np.tile([400.0, 400, 10], k)],
        pattern(np.c_[0 * own[:, :2] + [0, 1], own]),
    )


PROBLEMS = poses, bundle, traces
