"""From a plan to finished jobs: the loop, its executors and their processes."""
