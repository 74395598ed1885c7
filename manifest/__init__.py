"""The JSON manifest through which the Vulkan loader finds the driver."""
