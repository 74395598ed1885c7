"""Surfaces and swapchains."""
