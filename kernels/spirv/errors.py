"""The error that a shader which cannot be compiled raises."""


class ShaderError(ValueError):
    """The module is malformed, or uses something that the driver does not support."""
