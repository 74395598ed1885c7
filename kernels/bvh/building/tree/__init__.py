"""Chooses the shape of a new tree: from a box for each primitive, to the links of its nodes."""
