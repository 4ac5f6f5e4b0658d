"""Print the table in docs/performance.md. Run it with `make benchmarks`, or name some to run."""

import sys

import analysing
import matching
import pooling
import sampling

BENCHMARKS = [
    pooling.against_metafor,
    pooling.exact_permutations,
    pooling.one_prior,
    analysing.one_small_trial,
    analysing.a_million_rows,
    analysing.a_million_rows_of_text,
    analysing.usual_regression,
    analysing.one_stratum,
    analysing.unequal_arms,
    analysing.choosing_and_adjusting,
    analysing.weights_and_times,
    analysing.scaling,
    matching.against_networkx,
    matching.constraining,
    sampling.against_jags,
    sampling.against_bambi,
    sampling.against_bambi_with_rare_events,
    sampling.many_pairs,
    sampling.demo,
]

if __name__ == "__main__":
    by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No benchmark is called {unknown.pop()}. There are: {', '.join(by_name)}.")
    print("| work | paircal | peer | ratio | target |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or by_name:
        for figure in by_name[name]():
            print(figure, flush=True)
