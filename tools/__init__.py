"""The pumice command, and the Vulkan client that it and the tests share."""
