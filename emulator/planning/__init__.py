"""Who takes part in a round, with which resources, and what that costs. No torch, no Ray."""
