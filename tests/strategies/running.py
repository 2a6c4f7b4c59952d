"""Run one strategy in this process."""

from hierra_sim.strategies import Instances, SolverOptions, parse_strategies
from hierra_sim.strategies.algorithms import run_algorithm
from hierra_sim.user_code import Caller

# One for all, since a new one searches the whole process for generators.
current = {}
caller = Caller(lambda: {"it": lambda net: current["function"](net)})


def solve_strategies(strategies, net, options):
    instances = Instances(net)
    return [strategy.solve(instances, options) for strategy in strategies]


def run(name, net):
    [strategy] = parse_strategies([name], [])
    if not strategy.code:
        return solve_strategies([strategy], net, SolverOptions())[0]
    current["function"] = name
    return run_algorithm(caller, "it", net, strategy.batched)
