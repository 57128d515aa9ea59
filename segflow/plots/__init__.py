"""Figures of segmentations. Only this package and the study's charts import matplotlib."""
