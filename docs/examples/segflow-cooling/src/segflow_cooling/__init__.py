import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "cooling", "segflow_cooling.model:cooling")
    registry.add("model", "gru-autoencoder", "segflow_cooling.gru:Gru")
    registry.add("dataset", "oven", "segflow_cooling.dataset:Oven")
    registry.add("scorer", "flat", "segflow_cooling.scorer:Flat")
    registry.add("searcher", "one-cut", "segflow_cooling.searcher:OneCut")
