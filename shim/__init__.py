"""What faces the Vulkan loader: the C library, the cffi bridge and the tables from the registry."""

installed_python = ""  # the executable of the package's environment; boot.py sets it
shuts_down = True  # whether this Python ever does. The driver's own does not.
