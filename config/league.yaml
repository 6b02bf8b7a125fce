# The league table: the order, the offline time and the run time that each method needs for 1% and
# for 0.1% of full scale. All are trained on the same draws from a model's envelope, and tested on
# the same 20 others.
name: league

levels: [0.01, 0.001]
r_defl: [2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64]
time_limit: 12 # seconds for each model and method, after which no higher order is tried

models:
  - {benchmark: fitzhugh_nagumo, parameters: {size: 300}, envelope: true}
  - {benchmark: rc_ladder, parameters: {size: 500}, envelope: true}
  - {benchmark: chafee_infante, parameters: {size: 500}, envelope: true}
  - {benchmark: burgers, parameters: {size: 500}, envelope: true}
  - {benchmark: heat_transfer, parameters: {size: 410}, envelope: true}
  - {benchmark: tubular_reactor, parameters: {size: 100}, envelope: true}
  - {benchmark: spring_chain, parameters: {size: 200}, envelope: true}
  - {benchmark: heat_2d, parameters: {size: 40}, envelope: true}
  - {benchmark: flame, parameters: {size: 12}, envelope: true}
  - {benchmark: beam, parameters: {size: 50}, envelope: true}
  - {benchmark: heat_3d, parameters: {size: 9}, envelope: true}
  - {benchmark: cavity, parameters: {size: 8}, envelope: true}
  - {benchmark: gas_network, parameters: {size: 100}, envelope: true}
  - {benchmark: district_heating, parameters: {size: 400}, envelope: true}
  - {benchmark: chromatography, parameters: {size: 150}, envelope: true}
  - {benchmark: rectifier, parameters: {size: 200}, envelope: true}
  - {benchmark: power_module, parameters: {size: 2}, envelope: true}
  - {benchmark: latent_heat_store, parameters: {size: 25}, envelope: true}
  - {benchmark: iron_core, parameters: {size: 20}, envelope: true}
  - {benchmark: rubber_cantilever, parameters: {size: 10}, envelope: true}
  - name: battery
    file: battery.py:build
    needs: pybamm
    parameters: {size: 20}
    t_end: 1800
    dt: 6
    scheme: bdf2
    envelope:
      "Current function [A]": [-2.5, 5] # from charging at C/2 to discharging at 1C

# All but the textbook's baseline get the same fitted DEIM, and all the same choice of projection.
methods:
  - {kind: auto, rom: deim}
  - {kind: auto_nlmm, rom: deim}
  - {kind: balanced_nlmm, rom: deim}
  - {kind: pod, rom: deim}
  - {name: pod_classical_deim, kind: pod, rom: classical_deim}

  # These two need pyMOR, and are skipped without it.
  - {kind: pymor_pod, rom: deim}
  - {kind: pymor_bt, rom: deim}

  # Neither order of the modes is the better on all models, so the better one counts on each.
  - {kind: modal, rom: deim, grid: {ranking: [frequency, participation]}}
