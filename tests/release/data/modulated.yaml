name: MMPP/M/infinity queue

parameters:
  Q: {file: switching.csv}
  rates: [1, 1]
  mu: 1

state:
  n: 0..inf
constraints: [n >= 0]

components:
  calls: {type: mmpp, Q: Q, rates: rates}

events:
  arrive: {trigger: calls, probability: 0.5, update: n += 1}
  depart: {rate: n * mu, when: n > 0, update: n -= 1}

rewards:
  L: n

moments: [n]
drift: n^2
