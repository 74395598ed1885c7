"""Makes the report of `pumice run --report` from the journals that the driver leaves."""
