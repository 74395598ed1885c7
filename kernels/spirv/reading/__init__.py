"""From the words of a module to its types, constants, variables and functions."""
