"""What runs between the shaders of a ray tracing pipeline."""
