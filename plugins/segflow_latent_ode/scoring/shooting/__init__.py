"""The windows and Gaussian factors of multiple shooting."""
