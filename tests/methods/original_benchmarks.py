"""The eight dimensionless benchmarks, with the parameters at which the tests build them."""

ORIGINAL_BENCHMARKS = {
    "fitzhugh_nagumo": {},
    "rc_ladder": {},
    "chafee_infante": {},
    "burgers": {},
    "heat_transfer": {},
    "tubular_reactor": {},
    "spring_chain": {},
    "heat_2d": {"size": 60},
}
