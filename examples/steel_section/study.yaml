name: steel_section
models:
  - file: model.py:build
    name: steel_section
    t_end: 1800
    dt: 6
    train:
      - 293.15 + 345 * log10(8 * t / 60 + 1)  # a standard fire
      - 293.15 + 60 * (1 - exp(-t / 300))
    test:
      put_out:  # a hotter fire that ends after a quarter of an hour
        - 293.15 + 1080 * (1 - 0.325 * exp(-0.167 * t / 60) - 0.675 * exp(-2.5 * t / 60)) * (t < 900)
        - 293.15 + 40 * sin(t / 200)
methods:
  - {kind: pod, rom: deim}
  - {kind: auto_nlmm, rom: deim}
r_defl: [5, 10, 20]
