"""Commands that the device generates."""
