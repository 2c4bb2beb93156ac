"""Models, local training, aggregation and compression. No Ray."""
