"""What the device offers, area by area: extensions, features, and limits."""
