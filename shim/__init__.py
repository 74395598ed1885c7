"""What faces the Vulkan loader: the C library, the cffi bridge and the tables from the registry."""
