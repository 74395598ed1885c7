"""From LLVM IR to running code: target, compiler, disk cache, linker and worker pool."""
