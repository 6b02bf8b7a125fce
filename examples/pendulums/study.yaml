name: pendulums
models:
  - file: model.py:build
    name: pendulums
    parameters: {size: 200}
    t_end: 10
    dt: 0.05
    train: 20 * sin(t)
    test:
      kick: 40 * t * exp(-t)
methods:
  - {kind: pod}
  - {kind: auto_nlmm}
r_defl: [8, 16]
