"""What is rarely needed: words for faults, and a closer look at inputs and at micromaps."""
