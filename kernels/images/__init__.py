"""Images: their formats, and the kernels that read, write, sample and copy texels."""
