# Half of the clients are away in any round, and a fifth of the updates are lost.
base: small
clients:
  availability: 0.5
  dropout: 0.2
