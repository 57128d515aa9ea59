"""Errors, files, options and other small parts that know nothing of segmentation."""
