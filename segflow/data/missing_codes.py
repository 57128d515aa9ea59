"""Numbers such as -999, which instruments and archives write where a value is missing."""

import numpy as np

from segflow.common.arrays import FloatArray
from segflow.data.trajectory import Trajectory

# From 99 to 9999999, with the point anywhere after two digits.
_NINES = [
    float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 8) for part in range(8 - whole)
]
CODES = np.array(
    [
        *_NINES,
        *(-nines for nines in _NINES),
        *(-9.9, -9.99, -9.999),
        *(-888, -8888, -6999, -7999),  # weather services, and Campbell loggers
        -999.25,  # well logs
        *(-32767, -32768),  # the least 16-bit integers
        *(1e20, 1e30, -1e30, 9.96921e36),  # fill values of climate models and netCDF
        *(9.9e37, 9.91e37),  # overload and "not a number" in SCPI instruments
    ]
)
# A code's gap to the other values is over this many widths of their nearest quarter, which follows
# a skewed tail, and over this share of the code, so that 99.9 beside 95 stays a value.
FAR_QUARTERS, FAR_SHARE = 2.0, 0.5
# With fewer other levels, a positive number may be one state of a switch, as in 0 and 999.
LEAST_LEVELS = 3
# Nothing measured stays at a code this low, so it is one even in a channel with no other value.
SURE_CODE = -99.9

WARNING = (
    "{!r} has {} value(s) of {}, far from its others, which looks like a code for missing values. "
    "They were used as they are. If they are missing, replace them with NaN."
)


def find_codes(values: FloatArray) -> np.ndarray:
    """Which of a channel's values are conventional codes that lie far outside the others."""
    is_code = np.isin(values, [CODES, CODES.astype(np.float32)])
    if not is_code.any():
        return is_code
    others = values[~is_code & ~np.isnan(values)]
    far = [code for code in np.unique(values[is_code]) if _is_far(code, others)]
    return np.isin(values, far)


def spell_codes(codes: FloatArray) -> str:
    return " and ".join(dict.fromkeys(f"{code:.7g}" for code in np.unique(codes)))


def code_warnings(trajectory: Trajectory) -> list[str]:
    found = (values[find_codes(values)] for values in trajectory.values.T)
    return [
        WARNING.format(name, len(codes), spell_codes(codes))
        for name, codes in zip(trajectory.names, found, strict=True)
        if len(codes)
    ]


def _is_far(code: float, others: FloatArray) -> bool:
    if not len(others):
        return code <= SURE_CODE
    if code < 0 <= others.min():
        return True  # amounts, such as rain, may spread much further upwards
    if code > 0 and len(np.unique(others)) < LEAST_LEVELS:
        return False
    least, lower, upper, greatest = np.quantile(others, [0, 0.25, 0.75, 1])
    gap, quarter = (
        (least - code, lower - least) if code < least else (code - greatest, greatest - upper)
    )
    return bool(gap > max(FAR_QUARTERS * quarter, FAR_SHARE * abs(code)))
