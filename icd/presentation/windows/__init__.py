"""One module for each window system. Its libraries are loaded with its first surface."""
