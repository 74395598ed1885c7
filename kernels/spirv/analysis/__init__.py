"""An entry point as a graph, and what is worked out or rewritten before any code is emitted."""
