"""All that becomes native code. Nothing here sees a Vulkan handle or struct."""
