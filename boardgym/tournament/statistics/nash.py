"""Nash averaging (Balduzzi, Tuyls, Perolat and Graepel, "Re-evaluating Evaluation", 2018).

The cross-table is a symmetric zero-sum game in which each side picks an entrant. Entrants are
scored against its equilibrium of the greatest entropy, in which weak entrants have no weight and
clones share theirs.
"""

import numpy as np


def nash_averages(points: np.ndarray) -> np.ndarray | None:
    """From what each entrant scored against each. None unless every two have met."""
    met = points + points.T + np.eye(len(points))
    if not met.all():
        return None
    lead = (points - points.T) / met / 2
    return 0.5 + lead @ nash_mixture(lead)


def nash_mixture(lead: np.ndarray) -> np.ndarray:
    """The weights p of the greatest entropy with `lead` @ p <= 0. `lead` is antisymmetric."""
    from scipy import linalg, optimize, special

    inside = _interior_equilibrium(lead)
    members = inside > -lead @ inside
    weights, others = inside[members], lead[~members][:, members]
    # Every equilibrium ties with all members, which leaves only these directions to move in.
    free = linalg.null_space(np.vstack([lead[members][:, members], np.ones(members.sum())]), 1e-10)
    if free.size:
        limits = np.vstack([np.eye(len(weights)), -others])

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            moved = (weights + free @ step).clip(1e-15)
            return -special.entr(moved).sum(), np.log(moved) @ free

        step = optimize.minimize(
            cost,
            np.zeros(free.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=optimize.LinearConstraint(limits @ free, -limits @ weights),
            options={"ftol": 1e-14, "maxiter": 500},
        ).x
        weights = weights + free @ step
    mixture = np.zeros(len(lead))
    mixture[members] = weights
    return mixture


def _interior_equilibrium(lead: np.ndarray) -> np.ndarray:
    """One in which each entrant either has weight or loses, as Tucker's theorem promises."""
    from scipy import optimize

    size = len(lead)
    # The variables are the weights, and the least of (weight + loss), which is maximised.
    found = optimize.linprog(
        np.r_[np.zeros(size), -1],
        A_ub=np.block([[lead, np.zeros((size, 1))], [lead - np.eye(size), np.ones((size, 1))]]),
        b_ub=np.zeros(2 * size),
        A_eq=np.r_[np.ones(size), 0][None],
        b_eq=[1],
    )
    return found.x[:size]
