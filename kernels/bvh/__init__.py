"""Acceleration structures: their layout, and the kernels that build, copy and trace them."""
