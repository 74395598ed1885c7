"""Runs the Khronos conformance suite against the driver. docs/conformance.md has the results."""
