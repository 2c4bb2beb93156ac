# The CNN on Fashion-MNIST, with Dirichlet clients.
data:
  name: fashion-mnist
  partition: dirichlet
selection:
  policy: random
