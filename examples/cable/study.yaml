name: cable
models:
  - file: model.yaml
    name: cable
    t_end: 2
    dt: 0.01
    train: 4 * t * exp(-t)
    test:
      measured: {file: heating.csv}
methods:
  - {kind: pod, rom: deim}
  - {kind: auto_nlmm, rom: deim}
r_defl: [2, 4, 8]
export: mat
