# What a linear projection loses against the manifold of section III. Every ROM has order 2.
# The generator is an oscillation that swells from almost nothing. So the FOM starts on the
# manifold, and no transient hides the difference. Fixed steps would hide it too, hence Radau.
name: manifold

models:
  - benchmark: rc_ladder
    parameters: {size: 100}
    <<: &swelling
      t_end: 30
      dt: 0.1
      scheme: radau
      train: 0.1 * exp((t - 30) / 2) * sin(t)
      test:
        large: 0.1 * exp((t - 30) / 2) * sin(t)
        small: 0.025 * exp((t - 30) / 2) * sin(t)
  - benchmark: chafee_infante
    parameters: {size: 100}
    <<: *swelling

methods:
  - name: manifold
    kind: manifold
    generator: {kind: linear, shift: 0.5+1j, x0: 1}
    grid: {degree: [1, 2, 3]} # degree 1 is a linear projection
  - name: nlmm
    kind: nlmm
    generators: {kind: linear, shift: 0.5+1j, x0: [0.01, 0.03, 0.1]}
  - {name: pod, kind: pod}

r_defl: 2
