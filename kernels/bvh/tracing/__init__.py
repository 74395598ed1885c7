"""Rays through a structure. Start at traverse.py."""
