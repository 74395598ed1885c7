"""From a draw's indices to triangles on the screen."""
