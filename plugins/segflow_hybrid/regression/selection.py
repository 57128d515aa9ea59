"""One equation's terms: a sparse subset of the library, and perhaps a smooth remainder."""

from itertools import product

import numpy as np
from scipy.linalg import lapack

from segflow import FloatArray
from segflow_hybrid.data.design import Design
from segflow_hybrid.regression.evidence import stepwise

# The prior deviations that are tried for a remainder, as shares of a term's.
REMAINDER_SIZES = (0.02, 0.2)


def select_terms(
    design: Design, gram: FloatArray, start: np.ndarray, is_thorough: bool
) -> tuple[float, FloatArray]:
    """The best log Bayes factor less penalties, and the coefficients, from the terms `start`.

    Stepwise selection has local optima, so a thorough one also starts from whole degrees. Only
    that, or a start with a remainder, tries a remainder.
    """
    count, degrees = design.plain_terms, design.degrees[: design.plain_terms]
    plain = np.r_[:count, len(start)]
    precision, penalties = design.precision[:count, :count].copy(), design.penalties[:count]
    starts = [start[:count], *((degrees >= 0) & (degrees <= x) for x in (1, 2, 3) if is_thorough)]
    own = gram[plain[:, None], plain]
    best, found = max(
        (stepwise(own, precision, penalties, x, True) for x in starts), key=lambda x: x[0]
    )
    found = np.append(found, np.zeros(len(start) - count))
    blocks = [x for x in design.blocks if is_thorough or start[x].any()]
    for block, size in product(blocks, REMAINDER_SIZES):
        ridge = design.ridges[block] / size**2
        root, failed = lapack.dpotrf(gram[block, block] + np.diag(ridge), lower=True)
        if failed:
            continue
        # The bumps are integrated out, which leaves the Schur complement.
        cross = lapack.dtrtrs(root, gram[block, plain], lower=True)[0]
        gain = cross[:, -1] @ cross[:, -1] / 2 + np.log(ridge**0.5 / root.diagonal()).sum()
        total, others = stepwise(
            own - cross.T @ cross, precision, penalties, starts[is_thorough], True
        )
        if (total := total + gain - design.remainder_penalty) > best:
            best, found = total, np.append(others, 0 * found[count:])
            found[block] = lapack.dtrtrs(
                root, cross @ np.append(-others, 1.0), lower=True, trans=True
            )[0]
    return best, found
