# The 3GPP TR 38.811 channel. Sweep it with --delay-only for the four environments.
base: small
channel:
  model: tr38811
sweep:
  channel.environment: [rural, suburban, urban, dense-urban]
  selection.policy: [min-delay, random]
  seed: [0, 1, 2]
