"""Descriptor sets, the layouts of sets and pipelines, and updates."""
