# Baseline: five base stations and a random choice, with optimal bandwidth, power and CPU rates.
network:
  topology: ground
selection:
  policy: random
optimizer:
  solver: exact
