"""The elementwise operations that can be traced: the source of each, and the type of its result.

Every variable in the source is a float. Booleans and integers are floats that hold whole numbers,
so torch's type promotion is followed here: to torch, True + True is True.
"""

import re
from collections.abc import Sequence

import torch

# In the order of promotion.
BOOL, INTEGER, FLOAT = DTYPES = (torch.bool, torch.int64, torch.float64)

INFIX = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%"}
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_AS_IN_NUMPY = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh exp expm1 log log1p log2 log10 sqrt"
)
_GIVE_FLOATS = {
    **{name: f"np.{name}({{0}})" for name in _AS_IN_NUMPY.split()},
    **{name: f"np.{name}({{0}}, {{1}})" for name in ("arctan2", "hypot")},
    "truediv": "{0} / {1}",
    "reciprocal": "1.0 / {0}",
    "rsqrt": "1.0 / np.sqrt({0})",
    "sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "softplus": "np.logaddexp({0}, 0.0)",
    "erf": "math.erf({0})",
    "lgamma": "math.lgamma({0})",
}
_GIVE_BOOLEANS = {
    **{name: f"1.0 * ({{0}} {sign} {{1}})" for name, sign in COMPARISONS.items()},
    "logical_and": "1.0 * ({0} != 0) * ({1} != 0)",
    "logical_or": "1.0 * (({0} != 0) | ({1} != 0))",
    "logical_not": "1.0 * ({0} == 0)",
}
_KEEP_THEIR_TYPE = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in INFIX.items() if name != "truediv"},
    **{name: f"np.{name}({{0}})" for name in ("floor", "ceil", "abs")},
    **{name: f"np.{name}({{0}}, {{1}})" for name in ("maximum", "minimum")},
    "pow": "{0} ** {1}",
    "trunc": "np.trunc({0}) + 0.0",  # an integer zero has no sign
    "neg": "-{0}",
    "pos": "{0}",
    "sign": "1.0 * ({0} > 0) - 1.0 * ({0} < 0)",
    "square": "{0} * {0}",
    "relu": "np.maximum({0}, 0.0)",
    "where": "{1} if {0} else {2}",
    "zeros_like": "0.0",
    "ones_like": "1.0",
}
TEMPLATES = _GIVE_FLOATS | _GIVE_BOOLEANS | _KEEP_THEIR_TYPE
# What NumPy and torch call the same operations.
SYNONYMS = {
    **{"subtract": "sub", "multiply": "mul", "divide": "truediv", "div": "truediv"},
    **{"true_divide": "truediv", "floor_divide": "floordiv", "remainder": "mod", "power": "pow"},
    **{"negative": "neg", "absolute": "abs", "fabs": "abs", "expit": "sigmoid"},
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"},
    **{"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge", "equal": "eq"},
    "clip": "clamp",
}
# On booleans only. On integers, these work bit by bit.
BITWISE = {"and": "logical_and", "or": "logical_or", "invert": "logical_not"}
# Methods that convert a tensor.
CASTS = {"bool": BOOL, "long": INTEGER, "int": INTEGER, "float": FLOAT, "double": FLOAT}
# What `Tensor.to` may convert to. The narrower types would round or overflow.
TARGET_DTYPES = {x: x for x in DTYPES} | {torch.int32: INTEGER, torch.float32: FLOAT}


def count_operands(name: str) -> int:
    return max(len(set(re.findall(r"{\d}", TEMPLATES[name]))), 1)


def promoted(dtypes: Sequence[torch.dtype]) -> torch.dtype:
    return max(dtypes, key=DTYPES.index)


def result_dtype(name: str, operands: Sequence[torch.dtype]) -> torch.dtype:
    if name == "square":
        return promoted([*operands, INTEGER])
    if name in _KEEP_THEIR_TYPE:
        return promoted(operands[1:] if name == "where" else operands)
    return BOOL if name in _GIVE_BOOLEANS else FLOAT
