import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None: ...
