# A cable that is heated at one end and radiates: E T' = A T + B u + E g(T).
E: mass.mtx
A: conduction.mtx
B: heater.mtx
C: sensors.mtx
nonlinear:
  - expression: 1 - (1 + T)^4
    arguments: {T: identity.mtx}
    into: mass.mtx
input_names: [power]
output_names: [T_heater, T_middle]
