# A million states through POD and NLMM. It needs 6 GB of disk, and 4 GB of memory a job.
name: million

models:
  - benchmark: fitzhugh_nagumo
    parameters: {size: 500000}
    test: {train: ["5e4 * t**3 * exp(-15*t)", 1]}

methods:
  - {name: pod, kind: pod, rom: deim}
  - name: nlmm
    kind: nlmm
    rom: deim
    generators: {kind: linear, shift: 1, offset: 0.3, x0: -0.29, input: [x, 1]}
    snapshots: 41

r_defl: 14
