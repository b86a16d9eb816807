# A product form.
state: {a: 0..inf, b: 0..inf, c: 0..inf, d: 0..inf}
events:
  arrive: {rate: 1, update: a += 1}
  first: {rate: 1 / 0.8, when: a > 0, update: a -= 1; b += 1}
  second: {rate: 1 / 0.4, when: b > 0, update: b -= 1; c += 1}
  third: {rate: 1 / 0.3, when: c > 0, update: c -= 1; d += 1}
  fourth: {rate: 2, when: d > 0, update: d -= 1}
rewards: {A: a, B: b, C: c, D: d}
expect: {A: 4, B: 0.6666666666666667, C: 0.4285714285714286, D: 1}
