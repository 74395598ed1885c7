"""Instances and devices, and what the driver offers."""
