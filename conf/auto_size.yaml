# @package _global_
# For scenarios whose networks are, by default, too large for an exact search. docs/running.md says what auto does.
realizations: auto
task:
  nodes: auto
