# Linear regression, where Theorem 1's conditions hold: its bound beside the true optimality gap.
rounds: 60
clients:
  count: 20
  selected: all
data:
  name: synthetic-regression
  partition: iid
  samples_per_client: 200
model:
  name: linear
training:
  eta: 0.1
  step_size: 0.4
  batch_size: 200
