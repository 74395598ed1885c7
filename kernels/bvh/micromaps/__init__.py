"""Building, compacting and checking opacity micromaps."""
