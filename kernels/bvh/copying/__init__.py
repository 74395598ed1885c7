"""Compacting a structure, and summing and checking one that is serialized."""
