"""Memory, buffers, images, views and samplers."""
