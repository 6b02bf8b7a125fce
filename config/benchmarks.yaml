# The methods on the first twelve benchmarks, each on its training input and on an unseen one.
name: benchmarks

models:
  - benchmark: fitzhugh_nagumo
  - benchmark: rc_ladder
  - benchmark: chafee_infante
  - benchmark: burgers
  - benchmark: heat_transfer
  - benchmark: tubular_reactor
  - benchmark: spring_chain
  - benchmark: heat_2d
  - benchmark: flame
  - benchmark: beam
  - benchmark: heat_3d
  - benchmark: cavity

  # With 90,000 states, for the offline times of POD and auto_nlmm alone.
  - name: heat_2d_large
    benchmark: heat_2d
    parameters: {size: 300}
    test: {train: 5 * (1 - cos(2*pi*t))}

  # TPWL and operator inference are fitted to data, and are meant to be given several runs. Here
  # they get two more, a slow and a fast one, and so does pod_deim, to compare them with.
  - name: fitzhugh_nagumo_runs
    benchmark: fitzhugh_nagumo
    train:
      own: ["5e4 * t**3 * exp(-15*t)", 1]
      slow: ["10 * sin(t)**2", 1]
      fast: ["10 * sin(5 * t)**2", 1]
  - name: rc_ladder_runs
    benchmark: rc_ladder
    train: {own: exp(-t), slow: 1.2 * cos(t / 5)**2, fast: 1.2 * sin(2 * t)**2}
  - name: chafee_infante_runs
    benchmark: chafee_infante
    train: {own: (1 + cos(pi*t)) / 2, slow: 2 * sin(t / 2)**2, fast: 2 * sin(3 * t)**2}
  - name: burgers_runs
    benchmark: burgers
    train: {own: (1 + cos(2*pi*t / 10)) / 2, slow: 1.2 * sin(t / 2)**2, fast: 1.2 * cos(2 * t)**2}
  - name: heat_transfer_runs
    benchmark: heat_transfer
    train:
      own: [5e4, 0]
      slow: [1.2e5 * sin(t / 900)**2, 0]
      fast: [1.2e5 * sin(t / 150)**2, 0]
  - name: tubular_reactor_runs
    benchmark: tubular_reactor
    train: {own: 1, slow: 1 + 0.006 * sin(t / 3), fast: 1 + 0.006 * sin(2.5 * t)}
  - name: spring_chain_runs
    benchmark: spring_chain
    train: {own: sin(t / 2), slow: 1.5 * sin(t / 6), fast: 1.5 * sin(1.3 * t)}
  - name: heat_2d_runs
    benchmark: heat_2d
    parameters: {size: 60}
    train: {own: 5 * (1 - cos(2*pi*t)), slow: 12 * sin(t)**2, fast: 12 * sin(9 * t)**2}
  - name: flame_runs
    benchmark: flame
    train:
      own: [950, 1]
      slow: [900 + 120 * sin(100 * t), 1 - 0.25 * sin(70 * t)]
      fast: [900 + 120 * sin(500 * t), 1 + 0.25 * sin(350 * t)]
  - name: beam_runs
    benchmark: beam
    train: {own: 20 * sin(2*pi*20*t), slow: 30 * sin(30 * t), fast: 30 * sin(250 * t)}
  - name: heat_3d_runs
    benchmark: heat_3d
    train:
      own: [293 + 300 * sin(t / 150)**2, 293 + 900 * (1 - exp(-t / 100))]
      slow: [293 + 350 * sin(t / 400)**2, 293 + 900 * sin(t / 250)**2]
      fast: [293 + 350 * sin(t / 50)**2, 293 + 900 * sin(t / 70)**2]
  - name: cavity_runs
    benchmark: cavity
    train: {own: 0.4 * (1 - exp(-4*t)), slow: 0.45 * sin(t)**2, fast: 0.45 * sin(3 * t)**2}

methods:
  - name: pod
    kind: pod
    models: &with_large
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d,
       flame, beam, heat_3d, cavity, heat_2d_large]
  - {name: auto_nlmm, kind: auto_nlmm, models: *with_large}
  - name: balanced_nlmm
    kind: balanced_nlmm
    models: &twelve
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d,
       flame, beam, heat_3d, cavity]
  - {name: balanced_pod, kind: balanced_pod, models: *twelve}

  - name: pod_deim
    kind: pod
    rom: deim
    models:
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d,
       flame, beam, heat_3d, cavity,
       fitzhugh_nagumo_runs, rc_ladder_runs, chafee_infante_runs, burgers_runs, heat_transfer_runs,
       tubular_reactor_runs, spring_chain_runs, heat_2d_runs, flame_runs, beam_runs, heat_3d_runs, cavity_runs]
  - {name: auto_nlmm_deim, kind: auto_nlmm, rom: deim, models: *twelve}
  - {name: balanced_nlmm_deim, kind: balanced_nlmm, rom: deim, models: *twelve}
  - {name: balanced_pod_deim, kind: balanced_pod, rom: deim, models: *twelve}

  - name: pod_tpwl
    kind: pod
    rom: tpwl
    models:
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d,
       fitzhugh_nagumo_runs, rc_ladder_runs, chafee_infante_runs, burgers_runs, heat_transfer_runs,
       tubular_reactor_runs, spring_chain_runs, heat_2d_runs, flame_runs, beam_runs, heat_3d_runs, cavity_runs]
  # It needs the `peers` extra, and a regular E, which the cavity does not have.
  - name: pod_opinf
    kind: pod
    rom: opinf
    r_defl: [6, 10, 14, 22] # order 34 is left out to save time, which lowers its MORscore
    models:
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d,
       fitzhugh_nagumo_runs, rc_ladder_runs, chafee_infante_runs, burgers_runs, heat_transfer_runs,
       tubular_reactor_runs, spring_chain_runs, heat_2d_runs, flame_runs, beam_runs, heat_3d_runs]

  # These must be told where to look. They get one setting for the eight dimensionless models, and
  # do better with one that is made for the model.
  - name: nlmm_deim
    kind: nlmm
    rom: deim
    generators: {kind: log_spaced, between: [0.01, 100], count: 7, x0: [0.1, 0.5, 1]}
    columns: unit
    moments: 3
    compress: true
    models: &eight
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d]
  - {name: krylov_deim, kind: krylov, rom: deim, shifts: [0.01, 0.1, 1, 10, 100], moments: 7, models: *eight}
  - {name: irka_deim, kind: irka, rom: deim, order: 14, r_defl: full, models: *eight}
  # Of order 2, and meant for small inputs from its own generator. manifold.yaml gives it those.
  - {name: manifold, kind: manifold, generator: {kind: linear, shift: 1j, x0: 1}, r_defl: full, models: *eight}

r_defl: [6, 10, 14, 22, 34]
