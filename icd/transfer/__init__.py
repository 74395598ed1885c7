"""The commands that copy, fill and clear buffers and images."""
