"""The residual model: white plus Ornstein-Uhlenbeck noise, with outliers."""
