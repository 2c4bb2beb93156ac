# Baseline: five base stations and every client, with optimal bandwidth, power and CPU rates.
network:
  topology: ground
selection:
  policy: all
optimizer:
  solver: exact
clients:
  deadline_s: null
