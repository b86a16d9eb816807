name: M/M/1 queue

parameters:
  lambda: 1
  mu: 2

state:
  n: 0..inf

events:
  arrive: {rate: lambda, update: n += 1}
  depart: {rate: mu, when: n > 0, update: n -= 1}

rewards:
  L: n

measures:
  W: L / rate(arrive)

drift: n^3

expect:
  L: 1  # lambda / (mu - lambda)
