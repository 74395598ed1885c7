"""The bytes of a structure, and how to read and write its nodes and leaves."""
