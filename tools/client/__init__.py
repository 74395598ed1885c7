"""A small Vulkan client, which reaches any driver through the real loader."""
