name: own_method
models:
  - {benchmark: burgers, parameters: {size: 100}, t_end: 2}
methods:
  - {kind: pod}
  - name: greedy
    kind: greedy.py:basis
    rom: deim
    grid: {every: [1, 10]}
r_defl: [4, 8]
