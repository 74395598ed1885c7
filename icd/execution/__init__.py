"""Command buffers, the queues that run them, synchronization and queries."""
