"""Tells users what their program did, and why it stopped. Loaded only where a setting asks."""
