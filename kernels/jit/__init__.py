"""From LLVM IR to running code: target, compiler, disk cache and linker."""
