"""What reports and `pumice inspect` tell of a structure."""
