name: Taxis and riders who wait for each other

state: {t: 0..inf, r: 0..inf}
constraints: t == 0 or r == 0

events:
  taxi: {rate: 2, update: "t = if(r > 0, 0, t + 1); r = max(r - 1, 0)"}
  rider: {rate: 3, update: "r = if(t > 0, 0, r + 1); t = max(t - 1, 0)"}
  taxi_quits: {rate: 0.1 * t, update: t -= 1}
  rider_quits: {rate: 0.5 * r, update: r -= 1}

rewards: {T: t, R: r}

# The values are those of the birth-death chain in r - t.
expect: {T: 0.48391534353090776, R: 2.0967830687061815}
