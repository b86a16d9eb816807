name: Three M/M/1 queues in series

state: {a: 0..inf, b: 0..inf, c: 0..inf}

events:
  arrive: {rate: 1, update: a += 1}
  first: {rate: 1 / 0.9, when: a > 0, update: a -= 1; b += 1}
  second: {rate: 2, when: b > 0, update: b -= 1; c += 1}
  third: {rate: 2, when: c > 0, update: c -= 1}

rewards: {A: a, B: b, C: c}

# The values are those of the product form.
expect: {A: 9, B: 1, C: 1}
