"""VK_KHR_acceleration_structure. Each host command shares its work with its vkCmd twin."""
