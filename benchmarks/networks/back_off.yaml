# The back-off chain of Bianchi (2000), 2,016 states; tau is his closed form.
time: discrete
parameters: {W: 32, m: 5, p: 0.3}
state:
  i: 0..m
  k: 0..W * 2^i - 1
define: {hazard: 1 / (W * 2^i - k)}
events:
  tick: {probability: 1 - hazard, update: k += 1}
  success: {probability: hazard * (1 - p), update: i = 0; k = 0}
  collide: {probability: hazard * p, update: "i = min(i + 1, m); k = 0"}
rewards: {tau: hazard}
expect: {tau: 0.0362754145554}
