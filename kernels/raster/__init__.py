"""The rasterizer. It reads all state at run time, so it is compiled once for all pipelines."""
