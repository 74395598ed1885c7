"""What the driver, compiled shaders, the rasterizer and ray pipelines all agree on."""
