"""Shaders, what all pipelines share, and compute pipelines."""
