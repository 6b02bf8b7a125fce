"""What a DEIM ROM of order 20 costs by POD and by our methods, on one thread: `make bench`."""

import warnings

import numpy as np
import threadpoolctl
from timing import parser_of

import nlmm
from nlmm.analysis.errors import worst_error
from nlmm.benchmarks._parts import benchmark, names

ORDER = 20
KINDS = ["pod", "auto_nlmm", "balanced_nlmm"]
LARGE = {"heat_2d_large": ("heat_2d", {"size": 300})}
_ROUNDS = 3
_LONG = 3.0  # seconds; a reduction that takes longer is not repeated


def reduced(fom, kind, run):
    """The ROM, and the median of the times that it took."""
    times = []
    while len(times) < _ROUNDS and not (times and times[0] > _LONG):
        rom = nlmm.reduce(fom, kind, rom="deim", r_defl=ORDER, **run)
        times.append(rom.info["reduction_s"])
    return rom, float(np.median(times))


def compare(title, fom, run):
    def outputs(model):
        scheme = run.get("scheme", "implicit_euler")
        return nlmm.simulate(model, run["train"], run["t_end"], run["dt"], scheme=scheme).y.values

    exact = outputs(fom)  # this also loads the kernels
    results = [reduced(fom, kind, run) for kind in KINDS]
    pod_seconds = results[0][1]
    cells = [title, f"{fom.n_states:,}", f"{pod_seconds:.2g}"]
    cells += [f"{seconds / pod_seconds:.2g}" for _, seconds in results[1:]]
    cells += [f"{worst_error(exact, outputs(rom)):.1e}" for rom, _ in results]
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parts = parser_of(__doc__, [*names(), *LARGE], default=names()).parse_args().parts
    warnings.simplefilter("ignore", nlmm.Notice)
    ratios = [f"`{kind}` / `pod`" for kind in KINDS[1:]]
    header = ["model", "n", "`pod` (s)", *ratios, *(f"error of `{kind}`" for kind in KINDS)]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    with threadpoolctl.threadpool_limits(1):
        for part in parts:
            name, parameters = LARGE.get(part, (part, {}))
            run = {key: value for key, value in benchmark(name).EXPERIMENT.items() if key != "test"}
            compare(part, nlmm.load_model(name, **parameters), run)


if __name__ == "__main__":
    main()
