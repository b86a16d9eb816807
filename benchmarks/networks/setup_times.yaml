# M/M/500 with setup times.
parameters: {c: 500, lambda: 0.7 * c, alpha: 0.1}
state:
  n: 0..inf
  running: 0..min(n, c)
events:
  arrive: {rate: lambda, update: n += 1}
  depart: {rate: running, update: "n -= 1; running = min(running, n - 1)"}
  ready: {rate: "(min(n, c) - running) * alpha", update: running += 1}
rewards: {L: n}
expect:
  - {rtol: 1e-6, values: {L: 397.22947}}
