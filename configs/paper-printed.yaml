# The paper's setting with its link budget and HAPS cycles as printed, and budgets that allow them.
base: paper
clients:
  energy_budget_j: 20
channel:
  loss_at_1km_db: 128.1
haps:
  antenna_gain_dbi: 0
  cycles_per_bit: 3e4
  energy_budget_j: 1e5
ground:
  antenna_gain_dbi: 0
network:
  round_limit_s: 2000
