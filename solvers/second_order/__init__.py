"""The pruned second-order solution: risk, and the welfare that it costs."""
