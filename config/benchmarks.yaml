# Every method on all eight benchmarks, each on its training input and on an unseen one.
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
  # With 90,000 states, for the offline times of POD and auto_nlmm alone.
  - name: heat_2d_large
    benchmark: heat_2d
    parameters: {size: 300}
    test: {train: 5 * (1 - cos(2*pi*t))}

methods:
  - {name: pod, kind: pod}
  - {name: auto_nlmm, kind: auto_nlmm}
  - name: pod_deim
    kind: pod
    rom: deim
    models: &eight
      [fitzhugh_nagumo, rc_ladder, chafee_infante, burgers, heat_transfer, tubular_reactor, spring_chain, heat_2d]
  - {name: auto_nlmm_deim, kind: auto_nlmm, rom: deim, models: *eight}
  - {name: balanced_pod, kind: balanced_pod, models: *eight}
  - {name: balanced_pod_deim, kind: balanced_pod, rom: deim, models: *eight}
  - {name: pod_tpwl, kind: pod, rom: tpwl, models: *eight}
  - {name: pod_opinf, kind: pod, rom: opinf, models: *eight} # needs the `peers` extra

r_defl: [6, 10, 14, 22, 34]
