"""Small linear algebra, noise and optimisers: the arithmetic beneath the kernels."""
