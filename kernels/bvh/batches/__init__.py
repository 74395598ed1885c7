"""Runs of commands on many structures, each checked and carried out in one call."""
