"""Marginal likelihoods of a segment, given a channel's fitted components."""
