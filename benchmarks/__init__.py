"""`make bench`: the driver beside Embree and lavapipe. docs/performance.md gives the method."""
