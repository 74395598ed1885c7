"""Makes importing quick in the driver's own Python, since that is most of what a start costs."""
