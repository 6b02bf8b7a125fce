# Offline and online cost against n. For quotable times add --workflow-profile profiles/timing.
name: scaling

models:
  - benchmark: fitzhugh_nagumo
    test: {train: ["5e4 * t**3 * exp(-15*t)", 1]}
    grid: {size: [1000, 10000, 100000]} # n is twice the size

methods:
  - {name: pod, kind: pod, rom: deim}
  - name: nlmm
    kind: nlmm
    rom: deim
    generators: {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
    snapshots: 41
  - {name: auto_nlmm, kind: auto_nlmm, rom: deim}

r_defl: 14
