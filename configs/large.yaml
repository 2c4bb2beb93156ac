# 100,000 clients, of whom the exact solver selects 1,000.
rounds: 5
clients:
  count: 100_000
  selected: 1000
optimizer:
  solver: exact
