"""Work on all cores: the parallel loop, and the threads that serve it."""
