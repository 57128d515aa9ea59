"""The benchmark datasets of Shi and Morris (2021)."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("dataset", "sine", "segflow_datasets.sine:Sine")
    registry.add("dataset", "lv-jump", "segflow_datasets.lotka_volterra:LotkaVolterraJump")
    registry.add("dataset", "lv-switch", "segflow_datasets.lotka_volterra:LotkaVolterraSwitch")
    registry.add("dataset", "characters", "segflow_datasets.characters:Characters")
    registry.add("dataset", "characters-xy", "segflow_datasets.characters:CharactersXY")
