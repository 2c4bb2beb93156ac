# Baseline: a HAPS and every client, with optimal bandwidth, power and CPU rates.
network:
  topology: haps
selection:
  policy: all
optimizer:
  solver: exact
clients:
  deadline_s: null
