"""What runs at a client or at a HAPS."""
