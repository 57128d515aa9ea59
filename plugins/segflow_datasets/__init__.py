"""The benchmark datasets and metrics of Shi and Morris (2021), and those for real recordings."""

import segflow

METRICS = (
    *("rand", "f1", "f1_strict", "hausdorff", "annotation_error", "covering", "mode_ari"),
    *("mse_total", "mse_interpolation", "mse_extrapolation"),
    *("coefficient_mse", "interval_coverage", "interval_width", "misfit"),
    *("delay", "false_alarms"),
)


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("dataset", "sine", "segflow_datasets.sine:Sine")
    registry.add("dataset", "lv-jump", "segflow_datasets.lotka_volterra:LotkaVolterraJump")
    registry.add("dataset", "lv-switch", "segflow_datasets.lotka_volterra:LotkaVolterraSwitch")
    registry.add("dataset", "characters", "segflow_datasets.characters:Characters")
    registry.add("dataset", "characters-xy", "segflow_datasets.characters:CharactersXY")
    registry.add("dataset", "automata", "segflow_datasets.automata:Automata")
    registry.add("dataset", "recordings", "segflow_datasets.recordings:Recordings")
    for name in METRICS:
        registry.add("metric", name, f"segflow_datasets.metrics:{name}")
