"""From triangles on the screen to the attachments, one tile at a time."""
