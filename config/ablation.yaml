# What each part of auto_nlmm brings to plain NLMM, with POD given the same help.
name: ablation

models:
  - benchmark: fitzhugh_nagumo
  - benchmark: spring_chain

methods:
  - {name: pod, kind: pod, grid: {share_fields: [false, true]}}

  - name: paper_points
    kind: nlmm
    models: fitzhugh_nagumo
    generators: {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
    snapshots: 41
    grid: &parts
      moments: [1, 4]
      compress: [false, true]
      share_fields: [false, true]

  # Six shifts from 1 / t_end to 1 / dt, at three amplitudes of the training input.
  - name: input_points
    kind: nlmm
    models: fitzhugh_nagumo
    generators: {kind: log_spaced, between: [0.2, 100], count: 6, x0: [2, 10, 20], input: [x, 1]}
    columns: unit
    grid: *parts
  - name: input_points_chain
    kind: nlmm
    models: spring_chain
    generators: {kind: log_spaced, between: [0.02, 20], count: 6, x0: [0.1, 0.5, 1]}
    columns: unit
    grid: *parts

  # Points chosen by the residual, round by round.
  - name: auto_nlmm
    kind: auto_nlmm
    grid: {max_rounds: [1, 25], share_fields: [false, true]}

r_defl: [10, 14, 22]
