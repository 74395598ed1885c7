"""What builds rarely need: words for their faults, and a closer look at their inputs."""
