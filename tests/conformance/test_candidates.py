import pytest

import segflow
from segflow.conformance import check


class Standardised(segflow.BaseModel, segflow.SegmentScorer):
    """Forgets the Jacobian of its scaling."""

    def scorer(self):
        return self

    def prepare(self, trajectory):
        scaled = segflow.Trajectory(trajectory.times, trajectory.values / trajectory.values.std())
        return segflow.load_model("trend").scorer().prepare(scaled)


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_candidate_is_listed_and_must_score_in_the_users_units(is_sound):
    segflow.register("candidate", "mine", segflow.load_model("trend") if is_sound else Standardised)
    assert "mine" in segflow.registered_names("candidate")
    assert segflow.create("candidate", "mine").suits(segflow.Trajectory([0], [1]))
    failed = [x.name for x in check("candidate", "mine") if x.status == "failed"]
    assert failed == ([] if is_sound else ["normalised evidence"])
