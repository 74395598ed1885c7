"""`pumice inspect`: reads blobs with the driver's own checks, and needs no Vulkan loader."""
