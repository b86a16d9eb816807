name: Exhaustive polling of two queues

parameters: {l1: 0.5, l2: 0.3}

state:
  a: 0..inf
  b: 0..inf
  server: [at1, to2, at2, to1]
constraints: [server != at1 or a > 0, server != at2 or b > 0]

events:
  arrive1: {rate: l1, update: a += 1}
  arrive2: {rate: l2, update: b += 1}
  serve1: {rate: 1, when: server == at1, update: "a -= 1; server = if(a == 1, to2, at1)"}
  serve2: {rate: 1, when: server == at2, update: "b -= 1; server = if(b == 1, to1, at2)"}
  reach2: {rate: 2, when: server == to2, update: "server = if(b > 0, at2, to1)"}
  reach1: {rate: 2, when: server == to1, update: "server = if(a > 0, at1, to2)"}

rewards: {L1: a, L2: b}

measures: {W1: L1 / l1 - 1, W2: L2 / l2 - 1}

# The waits meet the pseudo-conservation law, 0.5 W1 + 0.3 W2 = 4.55.
expect: {W1: 4.87, W2: 7.05}
