"""The product: a Gaussian over the coefficients, its file format and its use in bilby."""
