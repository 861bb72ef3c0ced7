"""A Gauss–Newton step in the factors of many cells, by conjugate gradients."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.joint.model import JointModel

_MOST_ITERATIONS, _TOLERANCE = 40, 1e-2


def step_cells(
    model: JointModel, weights: Reals, misses: Reals, precision: float
) -> tuple[Complexes, Reals, Reals]:
    """Solve for the cells, with each direction's fixed path free to follow them.

    Args:
        model: The model so far.
        weights: (S, M) the factor on each reading's derivatives.
        misses: (R, S, M) the weighted misses.
        precision: Of the prior on each part of a cell's factor.

    Returns:
        The change of the cells (G,), that of the fixed paths (M, 2), and how much of each cell's
        factor the readings fix, from 0 to 1.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    u, x = model.projections * weights, model.excitations
    columns = model.columns * model.gains[:, None]
    on_fixed = np.stack([u.real, -u.imag], axis=-1)
    inverse = np.linalg.inv(np.einsum("rsmi,rsmj->mij", on_fixed, on_fixed) + 1e-9 * np.eye(2))

    def forward(change: Reals) -> Reals:
        return np.asarray((u * (x @ (columns * change.view(complex)).T)).real)

    def fixed_part(values: Reals) -> Reals:
        return np.asarray(
            (inverse @ np.einsum("rsmi,rsm->mi", on_fixed, values)[..., None])[..., 0]
        )

    def adjoint(values: Reals) -> Reals:
        values = values - np.einsum("rsmi,mi->rsm", on_fixed, fixed_part(values))
        back = (((u * values).sum(axis=0).T @ x) * columns).sum(axis=0)
        return np.asarray(back.conj().view(float))

    power = (np.abs(u) ** 2).sum(axis=0).mean(axis=0) @ np.abs(columns) ** 2
    diagonal = np.repeat(power * len(x) * x[:256].var(axis=0) / 2, 2)
    shape = (len(diagonal), len(diagonal))
    normal = LinearOperator(shape, lambda v: adjoint(forward(v)) + precision * v, dtype=float)
    scaling = LinearOperator(shape, lambda v: v / (diagonal + precision), dtype=float)

    def solve(push: Reals) -> Reals:
        return np.asarray(cg(normal, push, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=scaling)[0])

    change = solve(adjoint(misses) - precision * (model.cells - 1).view(float))
    # Hutchinson's estimate of a trace gives the sum, and the diagonal shares it among the cells.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(diagonal))
    total = max(float(signs @ solve(adjoint(forward(signs)))), 0.0)
    shares = (diagonal / (diagonal + precision))[::2]
    shares = np.minimum(shares * total / (2 * shares.sum() + 1e-300), shares)
    return change.view(complex), fixed_part(misses - forward(change)), shares
