"""What can go wrong between IR and running code."""


class LlvmError(RuntimeError):
    """LLVM refuses a module."""


class LinkError(RuntimeError):
    """Compiled code cannot be loaded."""
