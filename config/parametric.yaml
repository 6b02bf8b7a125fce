# One ROM for many inputs and parameters. POD needs a FOM run for each training run, and auto_nlmm
# none. For quotable times add --workflow-profile profiles/timing.
name: parametric

models:
  - benchmark: heat_2d
    train:
      input: &flux a * (1 - cos(w * t))
      vary: &flux_ranges {a: [1, 6], w: [2, 10]}
      samples: 12
    test:
      new: {input: *flux, vary: *flux_ranges, samples: 4}
      chirp: 10 * sin(3 * t**2)**2

  - benchmark: fitzhugh_nagumo
    train:
      input: &pulse ["a * t**3 * exp(-15*t)", 1]
      vary: &neuron_ranges {a: [3e4, 7e4], b: [0.4, 0.6], gamma: [1.8, 2.2]}
      samples: 8
    test:
      new: {input: *pulse, vary: *neuron_ranges, samples: 20}

  - benchmark: burgers
    train:
      input: &inflow a * (1 + cos(w * t)) / 2
      vary: &flow_ranges {a: [0.5, 1.5], w: [0.3, 1.5], nu: [0.02, 0.1, log], advection: [0.8, 1.2]}
      samples: 8
    test:
      new: {input: *inflow, vary: *flow_ranges, samples: 20}

  - benchmark: tubular_reactor
    train:
      input: &coolant 1 + a * sin(t)
      vary: &reactor_ranges {a: [0, 0.005], Da: [0.16, 0.17], beta: [2.4, 2.6]}
      samples: 8
    test:
      new: {input: *coolant, vary: *reactor_ranges, samples: 20}

methods:
  - {name: pod, kind: pod, rom: deim}
  - {name: auto_nlmm, kind: auto_nlmm, rom: deim}

r_defl: [10, 22, 34]
