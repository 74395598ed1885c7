"""Finds accesses to the same bytes that a program has not ordered."""
