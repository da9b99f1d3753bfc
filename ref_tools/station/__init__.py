"""The causal reference station: observations in, packets out."""
