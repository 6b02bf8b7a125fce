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

methods:
  - {name: pod, kind: pod}
  - {name: auto_nlmm, kind: auto_nlmm}
  - {name: pod_deim, kind: pod, rom: deim}
  - {name: auto_nlmm_deim, kind: auto_nlmm, rom: deim}
  - {name: balanced_pod, kind: balanced_pod}
  - {name: pod_tpwl, kind: pod, rom: tpwl}
  - {name: pod_opinf, kind: pod, rom: opinf} # needs the `peers` extra

r_defl: [6, 10, 14, 22]
