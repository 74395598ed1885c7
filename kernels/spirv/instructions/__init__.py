"""The handlers of instructions, one module for each family."""
