name: Join the shortest of three queues

parameters: {lambda: 2.7}

state: {a: 0..inf, b: 0..inf, c: 0..inf}

define:
  least: min(a, b, c)
  ties: (a == least) + (b == least) + (c == least)

events:
  to_a: {rate: lambda / ties, when: a == least, update: a += 1}
  to_b: {rate: lambda / ties, when: b == least, update: b += 1}
  to_c: {rate: lambda / ties, when: c == least, update: c += 1}
  from_a: {rate: 1, when: a > 0, update: a -= 1}
  from_b: {rate: 1, when: b > 0, update: b -= 1}
  from_c: {rate: 1, when: c > 0, update: c -= 1}

rewards: {L: a + b + c}

# The value is from a separate sparse solver.
expect: {L: 10.752539362}
