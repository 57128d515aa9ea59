"""ClaSP as a baseline, through the optional package claspy."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("baseline", "clasp", "segflow_clasp.baseline:Clasp")
