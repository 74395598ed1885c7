"""Scenes of our own for programs from PyPI. Each is a script that needs nothing of Pumice."""
