"""Samples an image in eight lanes, by the specification's chapter on sampling."""
