"""What a scorer says about a chosen split, in the user's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from segflow.common.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Explanation:
    """The answer of `Scores.explain`. Only the description is required.

    Attributes:
        description: One sentence: the model, and what it assumed.
        changes: Per changepoint, what changed.
        outliers: The trajectory's rows that were set aside.
        ceilings: Per changepoint, an upper bound on its confidence, for a model that knows of
            competing explanations.
        headings: From a parameter's key to its column's heading, as "level_0" to "flow level".
            Columns come in this order.
        labels: Per segment, its mode's name, for a model that was taught some.
    """

    description: str
    changes: Sequence[str] = ()
    outliers: Sequence[int] | IntArray = ()
    ceilings: Sequence[float] | FloatArray = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    labels: Sequence[str] = ()
