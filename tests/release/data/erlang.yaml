name: M/E2/1 queue
description: The weather has no bearing on the queue.

parameters:
  lambda: 1
  mu: 1

state:
  n: 0..inf
  weather: [sun, rain]
level: n

define:
  next: if(weather == sun, rain, sun)

components:
  arrivals: {type: poisson, rate: lambda}
  service: {type: erlang, phases: 2, mean: 1 / mu, active: n > 0}

events:
  arrive: {trigger: arrivals, update: n += 1}
  depart: {trigger: service, update: n -= 1}
  turn: {rate: 1 + (weather == rain), update: weather = next}

rewards:
  L: n
  sunny: weather == sun

measures:
  W: L / rate(arrive)
