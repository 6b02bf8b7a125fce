# The paper's experiment: FitzHugh-Nagumo, reduced by POD and by NLMM.
name: paper

models:
  - name: fhn
    benchmark: fitzhugh_nagumo
    parameters: {size: 1000}
    t_end: 5
    dt: 0.01
    scheme: implicit_euler
    train: ["5e4 * t**3 * exp(-15*t)", 1]
    test:
      pulse: ["5e4 * t**3 * exp(-15*t)", 1]

methods:
  - &pod
    name: pod
    kind: pod
    projection: explicit

  - &nlmm
    name: nlmm
    kind: nlmm
    projection: explicit
    generators:
      - {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
    interval: [0, 5]
    snapshots: 41

  - {<<: *pod, name: pod_deim, rom: deim}
  - {<<: *nlmm, name: nlmm_deim, rom: deim}

  # The paper's point is on this grid, and is computed once.
  - <<: *nlmm
    name: nlmm_grid
    grid:
      generators:
        - {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
        - {kind: linear, shift: 1, offset: 0.3, x0: -0.28, input: [x, 1]}
        - {kind: nonlinear, rate: "2 * x * (1 - x)", x0: 0.01, input: [x, 1]}
        # Steady states: one column an amplitude, whatever `snapshots` is.
        - {kind: zero, x0: [-0.3, -0.1, 0.1, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12], input: [x, 1]}
      snapshots: [11, 21, 41]

r_defl: [10, 14, 18, 22, 34]
