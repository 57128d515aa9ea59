import itertools

import pandas as pd
import pytest

import segflow
from segflow.conformance import check

counter = itertools.count()


class Sound(segflow.Reader):
    def read(self, content, request):
        request.check_size(len(content), 1)
        return self.table(content)

    def table(self, content):
        return pd.DataFrame({"y": list(content)})

    def example(self):
        return b"LAB1" + bytes(range(30))


FAULTS = {
    "signature": {"example": lambda self: b"LAB2" + bytes(30)},
    "a valid table": {"table": lambda self, content: pd.DataFrame({"y": [1j, 2j]})},
    "determinism": {"table": lambda self, content: pd.DataFrame({"y": [next(counter)]})},
    "size limits": {"read": lambda self, content, request: self.table(content)},
    "files cut short": {"table": lambda self, content: pd.DataFrame({"y": [content[20]]})},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_fails_its_own_check(fault):
    segflow.register("reader", "lab", type("Faulty", (Sound,), FAULTS[fault]), signature=b"LAB1")
    assert [x.name for x in check("reader", "lab") if x.status != "passed"] == [fault]


def test_without_an_example_the_command_asks_for_one(cli):
    segflow.register("reader", "lab", type("Bare", (Sound,), {"example": lambda self: None}))
    outcome = cli("check", "reader", "lab")
    assert "passed" not in outcome.out and "Make example() return" in outcome.out
