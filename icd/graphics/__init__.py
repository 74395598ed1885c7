"""Drawing: render passes, graphics pipelines, their state, and the draw commands."""
