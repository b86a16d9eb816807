# Two M/M/1 queues in series: a product form.
parameters: {r1: 0.99, r2: 0.6}
state: {a: 0..inf, b: 0..inf}
events:
  arrive: {rate: 1, update: a += 1}
  first: {rate: 1 / r1, when: a > 0, update: a -= 1; b += 1}
  second: {rate: 1 / r2, when: b > 0, update: b -= 1}
rewards: {A: a, B: b}
expect: {A: 99, B: 1.5}
