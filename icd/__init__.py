"""The driver proper: one module for each concept of Vulkan."""
