# ResNet-20 with GroupNorm on CIFAR-10. For CINIC-10, set data.name=cinic10 and data.path.
rounds: 200
data:
  name: cifar10
  partition: dirichlet
model:
  name: resnet
training:
  algorithm: fedavg
  iteration: epoch
  local_iterations: 1
  batch_size: 20
selection:
  policy: random
evaluation:
  every: 10
