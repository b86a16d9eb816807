name: A gene with few mRNA and much protein

state: {m: 0..inf, p: 0..inf}

events:
  transcribe: {rate: 10, update: m += 1}
  lose_m: {rate: m, update: m -= 1}
  translate: {rate: 50 * m, update: p += 1}
  lose_p: {rate: p / 10, update: p -= 1}

rewards: {M: m, P: p, spread: (p - 5000)^2}

# The values follow from the moment equations, which are linear.
expect: {M: 10, P: 5000, spread: 232272.72727272727}
