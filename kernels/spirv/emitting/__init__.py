"""Code for eight invocations at once: leaves, masks, pointers and control flow."""
