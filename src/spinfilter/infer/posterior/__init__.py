"""The inference that `fit`, `fit_noise` and `update` share.

A hypothesis is a model with named parameters and their priors. Least squares finds its best values,
and Laplace's approximation its evidence. All costs here are −2·ln of a probability, like χ².
"""
