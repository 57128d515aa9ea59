"""How a check ends other than by passing."""


class CheckFailed(Exception):
    """The message says what to change."""


class CheckSkipped(Exception):
    """The message says why the check does not apply."""


def require(condition: object, advice: str) -> None:
    if not condition:
        raise CheckFailed(advice)
