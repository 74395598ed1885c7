"""`pumice demo`: the driver's main job, on a mesh, through the real loader."""
