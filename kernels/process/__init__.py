"""The one owner of what belongs to the process: its threads, locks, LLVM, cache and limits."""
