"""The SPIR-V compiler. docs/shaders.md explains how a shader comes to run in SIMD lanes."""
