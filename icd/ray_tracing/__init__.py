"""VK_KHR_ray_tracing_pipeline."""
