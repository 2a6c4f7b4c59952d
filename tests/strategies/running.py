"""Run one strategy in this process."""

from hierra_sim.strategies import SolverOptions, parse_strategies, solve_strategies
from hierra_sim.strategies.algorithms import run_algorithm
from hierra_sim.user_code import Caller

# One for all, since a new one searches the whole process for generators.
current = {}
caller = Caller(lambda: {"it": lambda net: current["function"](net)})


def run(name, net):
    [strategy] = parse_strategies([name], [])
    if not strategy.code:
        return solve_strategies([strategy], net, SolverOptions())[0]
    current["function"] = name
    return run_algorithm(caller, "it", net, strategy.batched)
