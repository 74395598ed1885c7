"""What the build step writes from Khronos's registries. None of this is installed."""
