# Sweeps the level of non-IID, from one class a client (α = 0.01) to nearly IID (α = 100).
base: small
rounds: 20
data:
  partition: dirichlet
evaluation:
  every: 5
sweep:
  data.alpha: [0.01, 0.1, 1, 100]
  seed: [0, 1, 2]
