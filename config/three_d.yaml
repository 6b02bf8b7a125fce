# Heat in a steel cube, where a direct solver is out of reach and `linear_solver: auto` takes
# multigrid. For quotable times add --workflow-profile profiles/timing.
name: three_d

models:
  # 1,020,100 states. No full-order time step is taken, so the error is an estimate.
  - name: million
    benchmark: heat_3d
    parameters: {size: 100}
    reference: false
    test: &training_input
      train: ["293 + 300 * sin(t / 150)**2", "293 + 900 * (1 - exp(-t / 100))"]
  # 246,078 states. Here the FOM is run, to check the estimate and to train POD.
  - name: quarter_million
    benchmark: heat_3d
    parameters: {size: 62}
    test: *training_input

methods:
  - {name: auto_nlmm, kind: auto_nlmm, rom: deim}
  - {name: pod, kind: pod, rom: deim, models: quarter_million}

tolerance: 1e-4
