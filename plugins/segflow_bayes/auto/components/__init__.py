"""The systematic parts of a channel: transform, seasonality, polynomial trend and outliers."""
