# The paper's experiment: FitzHugh-Nagumo, reduced by POD and by NLMM, and by our own methods.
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
      pulse: ["5e4 * t**3 * exp(-15*t)", 1] # the paper tests on its training input
      unseen: ["4 * (1 - cos(2*pi*t / 1.3))", 1]

methods:
  # The two methods of Table I.
  - name: pod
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

  # The paper projects x' = E^-1 f. The default, E x' = f, is more accurate here, so this is the
  # POD to compare the methods below with.
  - {name: pod_deim, kind: pod, rom: deim}

  # These need no generator, and no time step of the full model.
  - {name: auto_nlmm, kind: auto_nlmm}
  - {name: balanced_nlmm, kind: balanced_nlmm}
  - {name: balanced_nlmm_deim, kind: balanced_nlmm, rom: deim}

  # How much the paper's method depends on its generator. Its own is on this grid, and is computed once.
  - <<: *nlmm
    name: nlmm_grid
    r_defl: [10, 14]
    grid:
      generators:
        - {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
        - {kind: nonlinear, rate: "2 * x * (1 - x)", x0: 0.01, input: [x, 1]}
        # Steady states: one column for each amplitude.
        - {kind: zero, x0: [-0.3, -0.1, 0.1, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12], input: [x, 1]}

r_defl: [10, 14, 18, 22, 34]
export: [npz]
