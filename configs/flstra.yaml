# The paper's scheme: a HAPS whose solver chooses the clients and all their resources.
network:
  topology: haps
selection:
  policy: min-delay
